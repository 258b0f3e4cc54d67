/**
 * The interface that every experiment implements, and helpers to list its cases and format its results. A figure is one
 * measured number.
 */
import type { Length } from "../../../base/units.js";
import type { Plot } from "./plots.js";

export interface Scale {
  /** The value of `--keys`. Each experiment uses some share of it. */
  readonly keys: number;
  /** The same for all cases of one repeat, and different for each repeat. */
  readonly seed: number;
}

const MEANINGFUL_KEYS_MIN = 10_000;

/** A tiny run shows only that the experiments work, so it may skip some cases. */
export function isTiny({ keys }: Scale): boolean {
  return keys < MEANINGFUL_KEYS_MIN;
}

/** The peak memory and disk space of the largest trial. */
export interface Needs {
  readonly memoryBytes: Length;
  readonly diskBytes?: Length;
}

/** A case, and for each figure the median of its repeats. */
export type Result<Case, Figure extends string> = Case & Readonly<Record<Figure, number>>;

/** A claim of a paper, beside what we measured. The docs say whether the claim holds. */
export interface Finding {
  readonly claim: string;
  readonly paper: string;
  readonly ours: string;
}

export interface Presentation {
  readonly plots: readonly Plot[];
  readonly findings: readonly Finding[];
}

/** Each trial of each case runs in its own process, so that one index cannot affect how V8 compiles another. */
export interface Experiment<Case extends object, Figure extends string> {
  /** Set it if the experiment only counts, so that a repeat would give almost the same result. */
  readonly runsOnce?: boolean;
  /** A case is passed to its trial's process as JSON. */
  cases(scale: Scale): readonly Case[];
  needs(scale: Scale): Needs;
  /**
   * It warms up, measures, and throws if an answer was wrong. Files go in `os.tmpdir()`, which is removed afterwards.
   */
  trial(given: Case, scale: Scale): Promise<Record<Figure, number>>;
  present(results: readonly Result<Case, Figure>[], scale: Scale): Presentation;
}

export type AnyExperiment = Experiment<object, string>;

/** Every combination of the values, the last varying fastest. */
export function grid<Axes extends Record<string, readonly unknown[]>>(
  axes: Axes,
): { [Name in keyof Axes]: Axes[Name][number] }[] {
  return Object.entries(axes).reduce<object[]>(
    (cases, [name, values]) => cases.flatMap((each) => values.map((value) => ({ ...each, [name]: value }))),
    [{}],
  ) as { [Name in keyof Axes]: Axes[Name][number] }[];
}

/** The one result with these fields. */
export function pick<Each extends object>(results: readonly Each[], fields: Partial<Each>): Each {
  const found = results.filter((result) =>
    Object.entries(fields).every(([name, value]) => result[name as keyof Each] === value),
  );
  if (found.length !== 1) throw new Error(`${found.length} results have ${JSON.stringify(fields)}`);
  return found[0];
}

/** To three significant digits. */
export function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

/** The lowest and the highest, as "1.2 to 3.4". */
export function formatRange(values: readonly number[]): string {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(formatNumber);
  return low === high ? low : `${low} to ${high}`;
}
