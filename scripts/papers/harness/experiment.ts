import type { Length } from "../../../pmem/units.js";
import type { Plot } from "./plots.js";

export interface Scale {
  /** What `--keys` gave. An experiment says what share of it it uses. */
  readonly keys: number;
  /** Every case of one repeat gets the same, and the next repeat another. */
  readonly seed: number;
}

const TELLING_KEYS_MIN = 10_000;

/** Such a run shows only that the experiments work, so it may take fewer cases. */
export function isTiny({ keys }: Scale): boolean {
  return keys < TELLING_KEYS_MIN;
}

/** What the largest trial takes at once. */
export interface Needs {
  readonly memoryBytes: Length;
  readonly diskBytes?: Length;
}

/** A case, and for each figure the median of its repeats. */
export type Result<Case, Figure extends string> = Case & Readonly<Record<Figure, number>>;

/** What a paper says, beside what was measured. The verdict is for the docs. */
export interface Finding {
  readonly claim: string;
  readonly paper: string;
  readonly ours: string;
}

export interface Presentation {
  readonly plots: readonly Plot[];
  readonly findings: readonly Finding[];
}

/** Each trial of each case runs in a process of its own, so that no index spoils another's compiled code. */
export interface Experiment<Case extends object, Figure extends string> {
  /** For one that only counts, which a repeat would hardly change. */
  readonly runsOnce?: boolean;
  /** They travel as JSON. */
  cases(scale: Scale): readonly Case[];
  needs(scale: Scale): Needs;
  /** It warms up, measures, and throws if an answer was wrong. Files go in `os.tmpdir()`, which is removed afterwards. */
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
export function figure(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

/** The lowest and the highest, as "1.2 to 3.4". */
export function span(values: readonly number[]): string {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(figure);
  return low === high ? low : `${low} to ${high}`;
}
