/** The entry of `npm run bench`: it runs the named benchmarks and prints their reports. */
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { parseArgs } from "node:util";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { systemReason } from "../../base/files.js";
import { exitWhenWritten } from "../../server/process/exit.js";
import { CASES } from "./cases.js";
import { count } from "./flags.js";
import { requireLoadGenerator } from "./load.js";
import { MEMCACHED } from "./memcached.js";
import { type BenchOptions, DEFAULT_KEYS, formatReport, type Report } from "./report.js";

const SECTION_NAMES = [
  "requests",
  "latency",
  "pauses",
  "restart",
  "capacity",
  "sizes",
  "footprint",
  "connections",
  "tls",
  "scrapes",
  "ranges",
  "boxes",
  "clients",
  "direct",
  "durability",
  "lock",
  "flushes",
];
const CASE_NAMES: readonly string[] = Object.keys(CASES);
const USAGE = `use: npm run bench -- [NAME]... [--keys N] [--turns N] [--plots FOLDER] [-- flags for stillcached]
A name is a section: ${SECTION_NAMES.join(", ")}
or one case of requests: ${CASE_NAMES.join(", ")}`;
const KEYS_MIN = 1000;
const KEYS_MAX = 20_000_000;
const TURNS_MAX = 100;

function makeWritable(folder: string): void {
  try {
    fs.mkdirSync(folder, { recursive: true });
    fs.accessSync(folder, fs.constants.W_OK);
  } catch (error) {
    throw new OperatorError(
      `cannot write to ${quote(folder)}: ${systemReason(error)}`,
      "name another folder with --plots",
    );
  }
}

async function bench(args: string[]): Promise<void> {
  const split = args.includes("--") ? args.indexOf("--") : args.length;
  const { values, positionals } = parseArgs({
    args: args.slice(0, split),
    options: {
      keys: { type: "string", default: String(DEFAULT_KEYS) },
      turns: { type: "string", default: "5" },
      plots: { type: "string" },
    },
    allowPositionals: true,
  });
  const names = positionals.length > 0 ? positionals : SECTION_NAMES;
  const sections = new Set(names.map((name) => (CASE_NAMES.includes(name) ? "requests" : name)));
  const options: BenchOptions = {
    keys: count("--keys", values.keys, KEYS_MIN, KEYS_MAX),
    turns: count("--turns", values.turns, 1, TURNS_MAX),
    cases: CASE_NAMES.filter((name) => names.includes(name) || names.includes("requests")),
    ourFlags: args.slice(split + 1),
  };
  const unknown = [...sections].find((name) => !SECTION_NAMES.includes(name));
  if (unknown !== undefined) throw new OperatorError(`there is no benchmark ${quote(unknown)}`, USAGE);
  if (values.plots !== undefined) makeWritable(values.plots);
  const peer = spawnSync(MEMCACHED, ["-V"], { encoding: "utf8" });
  if (peer.status !== 0)
    throw new OperatorError(`cannot run ${quote(MEMCACHED)}`, "install memcached, or give its path in MEMCACHED");
  await requireLoadGenerator();
  const { LOAD_CPU } = await import("./server-process.js");
  if (spawnSync("taskset", ["-a", "-c", "-p", LOAD_CPU, String(process.pid)]).status !== 0) {
    throw new OperatorError(
      "cannot keep the load to its own processor",
      "run on Linux, with taskset and two processors",
    );
  }

  console.log(
    `${os.cpus()[0].model}, ${os.cpus().length} cores, Linux ${os.release()}, Node ${process.version}, ${peer.stdout}`,
  );
  for (const name of sections) {
    const section: Record<string, (options: BenchOptions) => Promise<Report>> = await import(`./${name}.js`);
    console.log(`## ${name}\n`);
    const report = await section[name](options);
    console.log(formatReport(report));
    if (values.plots === undefined || report.plot === undefined) continue;
    const { toSvg } = await import("../papers/harness/plots.js");
    fs.writeFileSync(path.join(values.plots, `${name}.svg`), `${await toSvg(report.plot)}\n`);
  }
}

try {
  await bench(process.argv.slice(2));
} catch (error) {
  if (errorCode(error)?.startsWith("ERR_PARSE_ARGS")) console.error(USAGE);
  else if (error instanceof OperatorError) console.error(error.message);
  else throw error;
  process.exitCode = 1;
}
await exitWhenWritten();
