/** Saves and loads an experiment's results: every trial as JSON, and the plots as SVG. */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { OperatorError, quote } from "../../../base/errors.js";
import { median } from "../../bench/report.js";
import type { AnyExperiment, Finding, Result, Scale } from "./experiment.js";
import { toSvg } from "./plots.js";

export interface Measured {
  readonly given: object;
  /** One for each repeat. */
  readonly trials: Record<string, number>[];
}

export interface Recording {
  readonly machine: string;
  readonly scale: Scale;
  readonly cases: readonly Measured[];
}

export function thisMachine(): string {
  return `${os.cpus()[0]?.model}, ${os.availableParallelism()} cores, ${os.type()} ${os.release()}, Node ${process.version}`;
}

export class ResultFiles {
  constructor(private readonly folder: string) {}

  /** Uses a different file name, so that it never replaces a complete result. */
  saveUnfinished(name: string, recording: Recording): void {
    this.write(`${name}.unfinished.json`, jsonOf(recording));
  }

  save(name: string, recording: Recording): void {
    this.write(`${name}.json`, jsonOf(recording));
    fs.rmSync(path.join(this.folder, `${name}.unfinished.json`), { force: true });
  }

  load(name: string): Recording {
    const file = path.join(this.folder, `${name}.json`);
    try {
      return JSON.parse(fs.readFileSync(file, "utf8"));
    } catch (error) {
      throw new OperatorError(
        `cannot read ${quote(file)}: ${error}`,
        `run ${name} first, or name its folder with --out`,
      );
    }
  }

  async draw(name: string, experiment: AnyExperiment, { scale, cases }: Recording): Promise<readonly Finding[]> {
    const { plots, findings } = experiment.present(cases.map(resultOf), scale);
    for (const plot of plots) this.write(`${[name, plot.name ?? []].flat().join("-")}.svg`, `${await toSvg(plot)}\n`);
    return findings;
  }

  private write(name: string, content: string): void {
    const file = path.join(this.folder, name);
    fs.writeFileSync(`${file}.new`, content);
    fs.renameSync(`${file}.new`, file);
  }
}

function resultOf({ given, trials }: Measured): Result<object, string> {
  return {
    ...given,
    ...Object.fromEntries(Object.keys(trials[0]).map((name) => [name, median(trials.map((trial) => trial[name]))])),
  };
}

/** Writes one line for each case. */
function jsonOf({ cases, ...head }: Recording): string {
  const rounded = (_: string, value: unknown): unknown =>
    typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value;
  return `${JSON.stringify(head).slice(0, -1)},"cases":[\n${cases.map((each) => JSON.stringify(each, rounded)).join(",\n")}\n]}\n`;
}
