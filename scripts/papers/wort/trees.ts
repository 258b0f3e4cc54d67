/** The trees that the WORT experiments compare, and helpers that format and plot the comparisons. */
import { formatNumber, formatRange, isTiny, type Scale } from "../harness/experiment.js";
import { DISTRIBUTIONS, type Distribution } from "../harness/keys.js";
import type { Plot } from "../harness/plots.js";

export const RADIX_TREES: readonly string[] = ["wort", "woart", "art-cow"];
export const B_TREES: readonly string[] = ["wbtree", "nvtree", "fptree"];
export const PAPERS_TREES: readonly string[] = [...RADIX_TREES, ...B_TREES];
/** Includes `canrt`, which is not in the paper. */
export const ALL_TREES: readonly string[] = [...RADIX_TREES, "canrt", ...B_TREES];

export const PLAIN_RADIX_TREE = "plain radix tree";
export const PLAIN_B_TREE = "plain B+-tree";

export interface OfIndex {
  readonly index: string;
}

export interface Case extends OfIndex {
  readonly distribution: Distribution;
}

/** For an experiment that takes a share of `--keys`. */
export function shareOf({ keys }: Scale, share: number): number {
  return Math.ceil(share * keys);
}

export function distributionsAt(scale: Scale): readonly Distribution[] {
  return isTiny(scale) ? ["clustered"] : DISTRIBUTIONS;
}

/** The figure of each index in `over` divided by that of each index in `under`, on each set of keys. */
export function ratios<Each extends OfIndex & Partial<Case>>(
  results: readonly Each[],
  over: readonly string[],
  under: readonly string[],
  of: (result: Each) => number,
): number[] {
  return among(results, over).flatMap((above) =>
    among(results, under)
      .filter((below) => below.distribution === above.distribution)
      .map((below) => of(above) / of(below)),
  );
}

/** Each B-tree's figure divided by the radix trees', as "wbtree 1.2 to 3.4×; …". */
export function bTreesOverRadix<Each extends OfIndex>(results: readonly Each[], of: (result: Each) => number): string {
  return B_TREES.map((index) => `${index} ${formatRange(ratios(results, [index], RADIX_TREES, of))}×`).join("; ");
}

/** The range of a figure in each family of trees. */
export function byFamily<Each extends OfIndex>(results: readonly Each[], of: (result: Each) => number): string {
  return `radix trees ${formatRange(among(results, RADIX_TREES).map(of))}; B-trees ${formatRange(among(results, B_TREES).map(of))}`;
}

/** The figure of each of the indexes, on each set of keys in turn, as "wort 1, 2, 3; …". */
export function byIndex<Each extends OfIndex>(
  results: readonly Each[],
  indexes: readonly string[],
  of: (result: Each) => number,
): string {
  return indexes.map((index) => `${index} ${among(results, [index]).map(of).map(formatNumber).join(", ")}`).join("; ");
}

export function among<Each extends OfIndex>(results: readonly Each[], indexes: readonly string[]): Each[] {
  return results.filter(({ index }) => indexes.includes(index));
}

/** A bar for each index and set of keys, and a panel for each figure. */
export function barsByKeys<Each extends Case>(
  results: readonly Each[],
  title: string,
  label: string,
  panels: Record<string, (result: Each) => number>,
): Plot {
  const isAlone = Object.keys(panels).length === 1;
  const points = Object.entries(panels).flatMap(([panel, of]) =>
    results.map((each) => ({
      panel: isAlone ? undefined : panel,
      series: each.index,
      x: each.distribution,
      y: of(each),
    })),
  );
  return { title, kind: "bars", x: { label: "Keys" }, y: { label }, points };
}
