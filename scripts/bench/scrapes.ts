/**
 * Benchmark: what scraping /metrics costs the cache when the two share a processor. autocannon is paused in every other
 * turn.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { invariant } from "../../base/errors.js";
import { fill, generate } from "./load.js";
import { type BenchOptions, median, percent, type Report, whole } from "./report.js";
import { freePort, ServerProcess } from "./server-process.js";
import { scramble } from "./workload.js";

const SCRAPER: string = fileURLToPath(new URL("scraper.js", import.meta.url));
const SCRAPES_PER_SECOND = 100;
const PAIRS_PER_TURN = 4;
const WARM_UP_MS = 2000;

interface Turn {
  readonly perSecond: number;
  /** Of the server's processor, the share that its main thread took. */
  readonly mainShare: number;
}

async function takeTurn(server: ServerProcess, keys: number): Promise<Turn> {
  const before = server.mainThreadCpuNs();
  const idOf = (nth: number): number => scramble(nth, 1) % keys;
  const { requests, seconds } = await generate(server.port, {
    command: "get",
    depth: 32,
    valueBytes: 32,
    requests: 3 * keys,
    idOf,
  });
  return { perSecond: requests / seconds, mainShare: (server.mainThreadCpuNs() - before) / 1e9 / seconds };
}

export async function scrapes({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  const port = await freePort();
  const flags = ["-t", "1", "-m", String(64 + Math.ceil(keys / 4000))];
  const server = await ServerProcess.start({
    name: "stillcached",
    flags,
    ourFlags: [...ourFlags, "--http-port", String(port)],
  });
  await fill(server.port, keys);
  const scraper = spawn(process.execPath, [SCRAPER, `http://127.0.0.1:${port}/metrics`, String(SCRAPES_PER_SECOND)], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  process.on("exit", () => scraper.kill("SIGKILL"));
  await once(scraper.stdout, "readable");
  const printed: Promise<Buffer[]> = scraper.stdout.toArray();
  await sleep(WARM_UP_MS);

  const pairs: [quiet: Turn, scraped: Turn][] = [];
  while (pairs.length < PAIRS_PER_TURN * turns) {
    scraper.kill("SIGSTOP");
    const quiet = await takeTurn(server, keys);
    scraper.kill("SIGCONT");
    pairs.push([quiet, await takeTurn(server, keys)]);
  }
  scraper.kill("SIGINT");
  await once(scraper, "exit");
  const [succeeded, failed] = Buffer.concat(await printed)
    .toString()
    .split(" ")
    .map(Number);
  invariant(succeeded > 0 && failed === 0, "a scrape failed");
  await server.dispose();

  const scrapedSeconds = pairs.reduce((sum, [, { perSecond }]) => sum + (3 * keys) / perSecond, WARM_UP_MS / 1000);
  const row = (title: string, side: 0 | 1): string[] => [
    title,
    whole(median(pairs.map((pair) => pair[side].perSecond))),
    median(pairs.map((pair) => pair[side].perSecond / pair[0].perSecond)).toFixed(3),
    percent(median(pairs.map((pair) => pair[side].mainShare)), 1),
  ];
  return {
    method: `Pipelined gets on one worker, with the main thread on the same core; median of ${pairs.length} pairs of turns.`,
    rows: [
      ["Scrapes a second", "Gets a second", "Ratio", "Main thread's share of the core"],
      row("0", 0),
      row(whole(succeeded / scrapedSeconds), 1),
    ],
  };
}
