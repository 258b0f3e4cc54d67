/**
 * `npm run papers`: runs the named experiments, saves their results and plots, and prints each paper's claims beside
 * our measurements.
 */
import fs from "node:fs";
import os from "node:os";
import { parseArgs } from "node:util";
import { Presets, SingleBar } from "cli-progress";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { freeBytes, systemReason } from "../../base/files.js";
import { MIB } from "../../base/units.js";
import { exit, exitWhenWritten } from "../../server/process/exit.js";
import { count } from "../bench/flags.js";
import { EXPERIMENT_NAMES, experimentsNamed, loadExperiment } from "./catalogue.js";
import type { AnyExperiment, Finding, Scale } from "./harness/experiment.js";
import { type Measured, type Recording, ResultFiles, thisMachine } from "./harness/result-files.js";
import { TrialRunner } from "./harness/trial-runner.js";

const USAGE = `use: npm run papers -- [NAME]... [--keys N] [--repeats N] [--seed N] [--out FOLDER] [--redraw]
A name is a paper, such as wort, or one of: ${EXPERIMENT_NAMES.join(", ")}`;
const KEYS_MIN = 1000;
/** The most that any of the papers uses. */
const KEYS_MAX = 160_000_000;
const REPEATS_MAX = 100;
const SEED_MAX: number = 2 ** 30;

interface Plan {
  readonly name: string;
  readonly experiment: AnyExperiment;
  readonly cases: readonly object[];
  readonly repeats: number;
}

function refuseIfTooLarge({ name, experiment }: Plan, scale: Scale): void {
  const { memoryBytes, diskBytes = 0 } = experiment.needs(scale);
  const freeMemory = Math.min(os.freemem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  const resources = [
    ["memory", memoryBytes, freeMemory],
    [`space in ${quote(os.tmpdir())}`, diskBytes, freeBytes(os.tmpdir())],
  ] as const;
  for (const [what, needed, free] of resources) {
    if (needed <= free) continue;
    const reason = `${name} needs ${Math.ceil(needed / MIB)} MiB of ${what} for ${scale.keys} keys, and ${Math.floor(free / MIB)} MiB are free`;
    throw new OperatorError(reason, "lower --keys, or name other experiments");
  }
}

/** Runs every case once before it repeats any, so that changes in the machine's speed affect all cases alike. */
async function measure(
  plan: Plan,
  scale: Scale,
  trials: TrialRunner,
  onTrial: (soFar: Recording) => void,
): Promise<Recording> {
  const cases = plan.cases.map((given): Measured => ({ given, trials: [] }));
  const recording = { machine: thisMachine(), scale, cases };
  for (let repeat = 0; repeat < plan.repeats; repeat++) {
    for (const each of cases) {
      each.trials.push(
        await trials.run({ name: plan.name, given: each.given, scale: { ...scale, seed: scale.seed + repeat } }),
      );
      onTrial(recording);
    }
  }
  return recording;
}

function print(name: string, findings: readonly Finding[]): void {
  const rows = findings.map(({ claim, paper, ours }) => `| ${claim} | ${paper} | ${ours} |\n`);
  console.log(`## ${name}\n\n| Claim | The paper | Ours |\n| --- | --- | --- |\n${rows.join("")}`);
}

function resultFilesIn(folder: string): ResultFiles {
  try {
    fs.mkdirSync(folder, { recursive: true });
    fs.accessSync(folder, fs.constants.W_OK);
  } catch (error) {
    throw new OperatorError(
      `cannot write to ${quote(folder)}: ${systemReason(error)}`,
      "name another folder with --out",
    );
  }
  return new ResultFiles(folder);
}

async function run(plans: readonly Plan[], scale: Scale, files: ResultFiles): Promise<void> {
  const trials = new TrialRunner();
  const total = plans.reduce((sum, { cases, repeats }) => sum + cases.length * repeats, 0);
  const format = "{bar} {value} of {total} trials · {duration_formatted} · {name}";
  const bar = new SingleBar({ format, clearOnComplete: true, barsize: 30, linewrap: true }, Presets.shades_classic);
  let done = 0;
  for (const plan of plans) {
    const { name, experiment } = plan;
    bar.start(total, done, { name });
    const recording = await measure(plan, scale, trials, (soFar) => {
      files.saveUnfinished(name, soFar);
      bar.update(++done);
    }).finally(() => bar.stop());
    files.save(name, recording);
    print(name, await files.draw(name, experiment, recording));
  }
}

async function papers(args: string[]): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      keys: { type: "string", default: "1000000" },
      repeats: { type: "string", default: "3" },
      seed: { type: "string", default: "1" },
      out: { type: "string", default: "results" },
      redraw: { type: "boolean", default: false },
    },
  });
  const scale = {
    keys: count("--keys", values.keys, KEYS_MIN, KEYS_MAX),
    seed: count("--seed", values.seed, 0, SEED_MAX),
  };
  const repeats = count("--repeats", values.repeats, 1, REPEATS_MAX);
  const plans: Plan[] = [];
  for (const name of experimentsNamed(positionals)) {
    const experiment = await loadExperiment(name);
    plans.push({ name, experiment, cases: experiment.cases(scale), repeats: experiment.runsOnce ? 1 : repeats });
  }
  if (!values.redraw) for (const plan of plans) refuseIfTooLarge(plan, scale);
  const files = resultFilesIn(values.out);
  if (values.redraw)
    for (const { name, experiment } of plans) print(name, await files.draw(name, experiment, files.load(name)));
  else await run(plans, scale, files);
  console.log(`The results and the plots are in ${quote(values.out)}.`);
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => exit(1));
try {
  await papers(process.argv.slice(2));
} catch (error) {
  if (errorCode(error)?.startsWith("ERR_PARSE_ARGS")) console.error(USAGE);
  else if (error instanceof OperatorError) console.error(error.message);
  else throw error;
  process.exitCode = 1;
}
await exitWhenWritten();
