import { spawnSync } from "node:child_process";
import os from "node:os";
import { parseArgs } from "node:util";
import { errorCode, OperatorError, quote } from "../../pmem/errors.js";
import { count } from "./flags.js";
import { requireLoadGenerator } from "./load.js";
import { type BenchOptions, formatReport, type Report } from "./report.js";

const SECTION_NAMES = [
  "requests",
  "restart",
  "capacity",
  "footprint",
  "connections",
  "scrapes",
  "ranges",
  "boxes",
  "clients",
  "direct",
  "durability",
  "flushes",
];
const USAGE = `use: npm run bench -- [${SECTION_NAMES.join("|")}]... [--keys N] [--turns N] [-- flags for stillcached]`;
const KEYS_MIN = 1000;
const KEYS_MAX = 20_000_000;
const TURNS_MAX = 100;

async function bench(args: string[]): Promise<void> {
  const split = args.includes("--") ? args.indexOf("--") : args.length;
  const { values, positionals } = parseArgs({
    args: args.slice(0, split),
    options: { keys: { type: "string", default: "1000000" }, turns: { type: "string", default: "5" } },
    allowPositionals: true,
  });
  const options: BenchOptions = {
    keys: count("--keys", values.keys, KEYS_MIN, KEYS_MAX),
    turns: count("--turns", values.turns, 1, TURNS_MAX),
    ourFlags: args.slice(split + 1),
  };
  const unknown = positionals.find((name) => !SECTION_NAMES.includes(name));
  if (unknown !== undefined) throw new OperatorError(`there is no benchmark ${quote(unknown)}`, USAGE);
  const peer = spawnSync("memcached", ["-V"], { encoding: "utf8" });
  if (peer.status !== 0) throw new OperatorError("memcached is not installed", "install it, to be compared with");
  await requireLoadGenerator();
  const { LOAD_CPU } = await import("./contender.js");
  if (spawnSync("taskset", ["-a", "-c", "-p", LOAD_CPU, String(process.pid)]).status !== 0) {
    throw new OperatorError(
      "cannot keep the load to its own processor",
      "run on Linux, with taskset and two processors",
    );
  }

  console.log(
    `${os.cpus()[0].model}, ${os.cpus().length} cores, Linux ${os.release()}, Node ${process.version}, ${peer.stdout}`,
  );
  for (const name of positionals.length > 0 ? positionals : SECTION_NAMES) {
    const section: Record<string, (options: BenchOptions) => Promise<Report>> = await import(`./${name}.js`);
    console.log(`## ${name}\n`);
    console.log(formatReport(await section[name](options)));
  }
}

try {
  await bench(process.argv.slice(2));
} catch (error) {
  if (errorCode(error)?.startsWith("ERR_PARSE_ARGS")) console.error(USAGE);
  else if (error instanceof OperatorError) console.error(error.message);
  else throw error;
  process.exit(1);
}
