/** Sends steady traffic like a web application's, so that a dashboard has something to show. It is not a benchmark. */
import { once } from "node:events";
import net from "node:net";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";

const USAGE: string = "usage: demo-load HOST:PORT [--seconds N]";
const ACTIONS_PER_TICK: number = 40;
const TICK_MS: number = 20;
const RETRY_MS: number = 500;
const SILENCE_MAX_MS: number = 5000;
/** These pages do not all fit a pool of the default size, so eviction starts after a few minutes. */
const PAGES: number = 100_000;
const PAGE_BYTES_MAX: number = 16_384;
const SESSIONS: number = 2000;
const COUNTERS: number = 50;

interface Options {
  readonly host: string;
  readonly port: number;
  readonly seconds: number;
}

/** Sends a request, and gives the first line of its reply. */
type Send = (request: string) => Promise<string>;

function readOptions(): Options | undefined {
  try {
    const { values, positionals } = parseArgs({ options: { seconds: { type: "string" } }, allowPositionals: true });
    const [, host, digits]: string[] = positionals[0].match(/^\[?(.+?)\]?:(\d+)$/) ?? [];
    const options: Options = { host, port: Number(digits), seconds: Number(values.seconds ?? Infinity) };
    return positionals.length === 1 && options.port > 0 && options.port < 65_536 && options.seconds > 0
      ? options
      : undefined;
  } catch {
    return undefined;
  }
}

/** A whole number below `limit`. The higher `skew` is, the more it favours small ones. */
function randomBelow(limit: number, skew: number = 1): number {
  return Math.floor(limit * Math.random() ** skew);
}

function storage(command: string, key: string, seconds: number, value: string): string {
  return `${command} ${key} 0 ${seconds} ${value.length}\r\n${value}`;
}

async function sendRandomRequest(send: Send): Promise<void> {
  const percent: number = randomBelow(100);
  const page: string = `page:${randomBelow(PAGES, 8)}`;
  const session: string = `session:${randomBelow(SESSIONS)}`;
  const counter: string = `views:${randomBelow(COUNTERS)}`;
  if (percent < 70) {
    const isMiss: boolean = (await send(`get ${page}`)) === "END";
    if (isMiss) await send(storage("set", page, 0, "p".repeat(100 + randomBelow(PAGE_BYTES_MAX, 3))));
  } else if (percent < 82) await send(`get ${session}`);
  else if (percent < 88) await send(storage("set", session, 60, "s".repeat(50 + randomBelow(400))));
  else if (percent < 91) await send(`touch ${session} 60`);
  else if (percent < 93) await send(`delete ${page}`);
  else if ((await send(`incr ${counter} 1`)) === "NOT_FOUND") await send(storage("add", counter, 300, "1"));
}

function senderOn(socket: net.Socket): Send {
  const lines: AsyncIterator<string> = createInterface({ input: socket, crlfDelay: Infinity })[Symbol.asyncIterator]();
  const nextLine = async (): Promise<string> => {
    const { done, value }: IteratorResult<string> = await lines.next();
    if (done) throw new Error("the server closed the connection");
    return value;
  };
  return async (request: string): Promise<string> => {
    socket.write(`${request}\r\n`);
    const first: string = await nextLine();
    // None of the values that this script stores has a line break.
    if (first.startsWith("VALUE ")) while ((await nextLine()) !== "END");
    return first;
  };
}

async function runConnection({ host, port }: Options, endsAt: number, onReply: () => void): Promise<void> {
  const socket: net.Socket = net.connect({ host, port, noDelay: true, timeout: SILENCE_MAX_MS });
  socket.on("timeout", (): void => void socket.destroy(new Error("the server is silent")));
  // The next read reports the error.
  socket.on("error", (): void => {});
  try {
    await once(socket, "connect");
    const send: Send = senderOn(socket);
    while (performance.now() < endsAt) {
      const tick: Promise<void> = sleep(TICK_MS);
      for (let i: number = 0; i < ACTIONS_PER_TICK; i++) await sendRandomRequest(send);
      onReply();
      await tick;
    }
  } finally {
    socket.destroy();
  }
}

/** Gives the exit status: 1 if no server ever answered. */
async function run(options: Options): Promise<number> {
  const endsAt: number = performance.now() + options.seconds * 1000;
  let status: number = 1;
  let lastReport: string = "";
  const report = (text: string): void => {
    if (text !== lastReport) console.error(text);
    lastReport = text;
  };
  do {
    try {
      await runConnection(options, endsAt, (): void => {
        status = 0;
        report(`sending to ${options.host}:${options.port}`);
      });
    } catch (error: unknown) {
      report(`${error}; trying again`);
      await sleep(RETRY_MS);
    }
  } while (performance.now() < endsAt);
  return status;
}

const options: Options | undefined = readOptions();
if (options === undefined) console.error(USAGE);
process.exitCode = options === undefined ? 2 : await run(options);
