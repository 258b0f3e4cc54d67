/** The paper's figures 9(b) and 9(c): lines flushed and bits flipped, by the size of a node and the kind of split. */

import { bytesOf } from "../../../base/bytes.js";
import { Size } from "../../../pmem/layout.js";
import { windowsOf } from "../../../pmem/mapping.js";
import { type Experiment, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import type { Plot } from "../harness/plots.js";
import { FlipCounter } from "./bit-flips.js";
import { trajectories } from "./datasets.js";
import { CAPACITIES, fixtureNeeds, memoryFor, SPLITS, type Split, TreeFixture } from "./fixture.js";

interface Case {
  readonly split: Split;
}
type Measure = "lines" | "flips" | "allocatorLines" | "allocatorFlips";
type Figure = `${Measure}At${number}`;

function boxCount({ keys }: Scale): number {
  return Math.ceil(keys / 16);
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: () => grid({ split: SPLITS }),
  needs: (scale) => fixtureNeeds(boxCount(scale)),

  async trial({ split }, scale) {
    const boxes = trajectories(boxCount(scale), scale.seed);
    const memory = memoryFor(boxes.count);
    const figures: Record<Figure, number> = {};
    for (const capacity of CAPACITIES) {
      // Zero the pool, because the bits that a store flips depend on the old contents.
      for (const window of windowsOf(memory.mapping, Size.window)) bytesOf(window).u8.fill(0);
      const medium = new FlipCounter(memory);
      const fixture = TreeFixture.empty(memory, boxes, split, capacity, medium);
      fixture.load(0, boxes.count);
      fixture.check(boxes.count);
      figures[`linesAt${capacity}`] = medium.indexLines / boxes.count;
      figures[`flipsAt${capacity}`] = medium.treeFlips / boxes.count;
      figures[`allocatorLinesAt${capacity}`] = medium.allocatorLines / boxes.count;
      figures[`allocatorFlipsAt${capacity}`] = medium.allocatorFlips / boxes.count;
    }
    return figures;
  },

  present(results) {
    const counts = (split: Split, measure: Measure): number[] =>
      CAPACITIES.map((capacity) => pick(results, { split })[`${measure}At${capacity}`]);
    const overInPlace = (split: Split, measure: Measure): string =>
      `${formatRange(counts(split, measure).map((count, nth) => count / counts("in place", measure)[nth]))}×`;
    const ofAll = (measure: Measure): string => formatRange(SPLITS.flatMap((split) => counts(split, measure)));
    const plot = (name: Measure, title: string, label: string): Plot => ({
      name,
      title,
      kind: "bars",
      x: { label: "Entries in a node" },
      y: { label },
      points: SPLITS.flatMap((series) => counts(series, name).map((y, nth) => ({ series, x: CAPACITIES[nth], y }))),
    });
    return {
      plots: [
        plot("lines", "Flushes, without the allocator's", "Cache lines per insert"),
        plot("flips", "Bits flipped, without the allocator's", "Bits per insert"),
      ],
      findings: [
        {
          claim: "Flushes of copy-on-write over in place",
          paper: "1.12×",
          ours: overInPlace("copy-on-write", "lines"),
        },
        { claim: "Flushes of logging over in place", paper: "1.42×", ours: overInPlace("logged", "lines") },
        {
          claim: "Bits flipped by copy-on-write over in place",
          paper: "up to 1.3×",
          ours: overInPlace("copy-on-write", "flips"),
        },
        { claim: "Bits flipped by logging over in place", paper: "up to 2.85×", ours: overInPlace("logged", "flips") },
        {
          claim: "What the allocator and its intent add to an insert",
          paper: "no figure",
          ours: `${ofAll("allocatorLines")} lines, ${ofAll("allocatorFlips")} bits`,
        },
      ],
    };
  },
};
