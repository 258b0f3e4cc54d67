// Steady traffic like a web application's, to give a dashboard something to show. It is no benchmark.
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
/** Together they outgrow a pool of the default size, so it evicts after a few minutes. */
const PAGES: number = 100_000;
const PAGE_BYTES_MAX: number = 16_384;
const SESSIONS: number = 2000;
const COUNTERS: number = 50;

interface Plan {
  readonly host: string;
  readonly port: number;
  readonly seconds: number;
}

/** Sends a request, and gives the first line of its reply. */
type Ask = (request: string) => Promise<string>;

function readPlan(): Plan | undefined {
  try {
    const { values, positionals } = parseArgs({ options: { seconds: { type: "string" } }, allowPositionals: true });
    const [, host, digits]: string[] = positionals[0].match(/^\[?(.+?)\]?:(\d+)$/) ?? [];
    const plan: Plan = { host, port: Number(digits), seconds: Number(values.seconds ?? Infinity) };
    return positionals.length === 1 && plan.port > 0 && plan.port < 65_536 && plan.seconds > 0 ? plan : undefined;
  } catch {
    return undefined;
  }
}

/** A whole number below `limit`. The higher `skew` is, the more it favours small ones. */
function draw(limit: number, skew: number = 1): number {
  return Math.floor(limit * Math.random() ** skew);
}

function storage(command: string, key: string, seconds: number, value: string): string {
  return `${command} ${key} 0 ${seconds} ${value.length}\r\n${value}`;
}

async function act(ask: Ask): Promise<void> {
  const percent: number = draw(100);
  const page: string = `page:${draw(PAGES, 8)}`;
  const session: string = `session:${draw(SESSIONS)}`;
  const counter: string = `views:${draw(COUNTERS)}`;
  if (percent < 70) {
    const isMiss: boolean = (await ask(`get ${page}`)) === "END";
    if (isMiss) await ask(storage("set", page, 0, "p".repeat(100 + draw(PAGE_BYTES_MAX, 3))));
  } else if (percent < 82) await ask(`get ${session}`);
  else if (percent < 88) await ask(storage("set", session, 60, "s".repeat(50 + draw(400))));
  else if (percent < 91) await ask(`touch ${session} 60`);
  else if (percent < 93) await ask(`delete ${page}`);
  else if ((await ask(`incr ${counter} 1`)) === "NOT_FOUND") await ask(storage("add", counter, 300, "1"));
}

function askerOn(socket: net.Socket): Ask {
  const lines: AsyncIterator<string> = createInterface({ input: socket, crlfDelay: Infinity })[Symbol.asyncIterator]();
  const nextLine = async (): Promise<string> => {
    const { done, value }: IteratorResult<string> = await lines.next();
    if (done) throw new Error("the server closed the connection");
    return value;
  };
  return async (request: string): Promise<string> => {
    socket.write(`${request}\r\n`);
    const first: string = await nextLine();
    // No value of ours holds a line break.
    if (first.startsWith("VALUE ")) while ((await nextLine()) !== "END");
    return first;
  };
}

async function runConnection({ host, port }: Plan, endsAt: number, onReply: () => void): Promise<void> {
  const socket: net.Socket = net.connect({ host, port, noDelay: true, timeout: SILENCE_MAX_MS });
  socket.on("timeout", (): void => void socket.destroy(new Error("the server is silent")));
  // The next read reports it.
  socket.on("error", (): void => {});
  try {
    await once(socket, "connect");
    const ask: Ask = askerOn(socket);
    while (performance.now() < endsAt) {
      const tick: Promise<void> = sleep(TICK_MS);
      for (let i: number = 0; i < ACTIONS_PER_TICK; i++) await act(ask);
      onReply();
      await tick;
    }
  } finally {
    socket.destroy();
  }
}

/** Gives the exit status: 1 if no server ever answered. */
async function run(plan: Plan): Promise<number> {
  const endsAt: number = performance.now() + plan.seconds * 1000;
  let status: number = 1;
  let lastReport: string = "";
  const report = (text: string): void => {
    if (text !== lastReport) console.error(text);
    lastReport = text;
  };
  do {
    try {
      await runConnection(plan, endsAt, (): void => {
        status = 0;
        report(`sending to ${plan.host}:${plan.port}`);
      });
    } catch (error: unknown) {
      report(`${error}; trying again`);
      await sleep(RETRY_MS);
    }
  } while (performance.now() < endsAt);
  return status;
}

const plan: Plan | undefined = readPlan();
if (plan === undefined) console.error(USAGE);
process.exitCode = plan === undefined ? 2 : await run(plan);
