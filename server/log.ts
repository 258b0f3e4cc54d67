import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from "pino";

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"] as const;
export const LOG_FORMATS = ["pretty", "json"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
export type LogFormat = (typeof LOG_FORMATS)[number];

const STANDARD_ERROR = 2;

/** Lines are written at once, so that the last ones survive a crash. Only the main thread logs. */
export async function createLog(level: LogLevel, format: LogFormat): Promise<Logger> {
  const stream = destination({ dest: STANDARD_ERROR, sync: true });
  // A full disk or a closed terminal costs log lines, and must not cost the cache.
  stream.on("error", () => {});
  return pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    format === "pretty" ? await prettify(stream) : stream,
  );
}

/** The level for memcached's verbosity: the number of `-v`, or the argument of the `verbosity` command. */
export function levelFor(verbosity: number, otherwise: LogLevel): LogLevel {
  if (verbosity === 0) return otherwise;
  return verbosity === 1 ? "debug" : "trace";
}

async function prettify(stream: DestinationStream): Promise<DestinationStream> {
  const { prettyFactory } = await import("pino-pretty");
  // The facts under `start` are in the message too.
  const format = prettyFactory({ ignore: "pid,start", singleLine: true, colorize: process.stderr.isTTY === true });
  return { write: (line: string): void => stream.write(format(line)) };
}
