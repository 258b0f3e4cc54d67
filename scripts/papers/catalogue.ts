/** Lists the experiments of each paper, and loads an experiment by its name. */
import { OperatorError, quote } from "../../base/errors.js";
import type { AnyExperiment } from "./harness/experiment.js";

/** The experiment `wort-time` is the file wort/time.ts. */
const BY_PAPER: Record<string, readonly string[]> = {
  // WORT: Write Optimal Radix Tree for Persistent Memory Storage Systems, and its thesis
  wort: ["time", "latency", "counts", "flushes", "space", "range", "recovery", "server"],

  // Write-Optimized Dynamic Hashing for Persistent Memory
  cceh: ["segment", "probing", "load", "insert", "tail", "search", "ycsb", "recovery", "threads"],

  // Failure-Atomic Byte-Addressable R-tree for Persistent Memory
  fbr: ["size", "writes", "latency", "threads", "tail", "scan"],

  // CANRT: A Client-Active NVM-Based Radix Tree for Fast Remote Access
  canrt: ["latency", "range", "ycsb", "delay"],
};

export const EXPERIMENT_NAMES: readonly string[] = Object.entries(BY_PAPER).flatMap(([paper, names]) =>
  names.map((name) => `${paper}-${name}`),
);

/** A paper's name selects all of its experiments. An empty list selects every experiment. */
export function experimentsNamed(names: readonly string[]): string[] {
  const picks = (name: string, experiment: string): boolean => experiment === name || experiment.split("-")[0] === name;
  const unknown = names.find((name) => !EXPERIMENT_NAMES.some((experiment) => picks(name, experiment)));
  if (unknown !== undefined) {
    const known = [...Object.keys(BY_PAPER), ...EXPERIMENT_NAMES].join(", ");
    throw new OperatorError(`there is no experiment ${quote(unknown)}`, `give any of: ${known}`);
  }
  return EXPERIMENT_NAMES.filter((experiment) => names.length === 0 || names.some((name) => picks(name, experiment)));
}

export async function loadExperiment(name: string): Promise<AnyExperiment> {
  return (await import(`./${name.replace("-", "/")}.js`)).experiment;
}
