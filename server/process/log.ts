/**
 * The log, which only the main thread uses. If its reader stalls, its disk fills or its terminal closes, lines are
 * dropped and the cache keeps serving.
 */
import { destination, type Logger, pino, stdTimeFunctions } from "pino";
import { type Length, MIB } from "../../base/units.js";

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"] as const;
export const LOG_FORMATS = ["pretty", "json"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
export type LogFormat = (typeof LOG_FORMATS)[number];

const STANDARD_ERROR = 2;
const UNWRITTEN_MAX_BYTES: Length = MIB;
const DRAIN_MAX_MS = 1000;

export interface Log {
  readonly log: Logger;
  /** Resolves once every line is written, or after `DRAIN_MAX_MS`. */
  drain(): Promise<void>;
}

export async function createLog(level: LogLevel, format: LogFormat): Promise<Log> {
  const stream = destination({ dest: STANDARD_ERROR, sync: false, maxLength: UNWRITTEN_MAX_BYTES });
  stream.on("error", () => {});
  const render = format === "pretty" ? await prettifier() : (line: string): string => line;
  const options = {
    level,
    base: { pid: process.pid },
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string): object => ({ level: label }) },
  };
  return {
    log: pino(options, { write: (line: string): void => void stream.write(render(line)) }),
    drain: (): Promise<void> =>
      new Promise((resolve) => {
        setTimeout(resolve, DRAIN_MAX_MS);
        stream.once("drain", resolve).write("");
      }),
  };
}

async function prettifier(): Promise<(line: string) => string> {
  const { prettyFactory } = await import("pino-pretty");
  // The facts under `start` are in the message too.
  return prettyFactory({ ignore: "pid,start", singleLine: true, colorize: process.stderr.isTTY === true });
}
