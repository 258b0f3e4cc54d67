/**
 * The paper's figure 7: the time of an insert as persistent memory gets slower, and the part of it that moves other
 * keys.
 */

import type { Length } from "../../../base/units.js";
import { loadIndex } from "../../../indexes/registry.js";
import { Size } from "../../../pmem/layout.js";
import { CountingMedium } from "../harness/counting-medium.js";
import { type Experiment, formatNumber, grid, pick, type Scale } from "../harness/experiment.js";
import { WARM_UP_KEYS } from "../harness/measure.js";
import type { Plot } from "../harness/plots.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import {
  baselinesAt,
  DRAM_NS,
  type IndexName,
  indexesAt,
  lastDoubling,
  mean,
  ratios,
  setupFor,
  TableFixture,
} from "./fixture.js";

interface Case {
  readonly index: IndexName;
}
/** The paper's read/write latencies, in ns. A real read already takes DRAM's time, so only the rest is added. */
const SETTINGS = {
  "120/120": [120, 120],
  "240/300": [240, 300],
  "240/500": [240, 500],
  "240/700": [240, 700],
} as const;
type Setting = keyof typeof SETTINGS;
type Measure = "total" | "moving";
type Figure = `${Measure} at ${Setting}`;

const SETTING_NAMES = Object.keys(SETTINGS) as Setting[];
const SAMPLES = 16;

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 20);
}

/**
 * Treats a load from the same cache line as the previous one as a hit, because the cache model is slower than a load.
 */
class FastHitMedium extends CountingMedium {
  private lineStart: number = 0;

  protected override beforeLoad(position: number, length: Length): void {
    if (position >= this.lineStart && position + length <= this.lineStart + Size.line) return;
    this.lineStart = position - (position & (Size.line - 1));
    super.beforeLoad(position, length);
  }
}

/** An insert that splits, rehashes or displaces keys changes the node version. All of its time counts as `moving`. */
function insertUpTo(fixture: TableFixture, size: number, spentMs: Record<Measure, number>): void {
  const { observer } = fixture.standalone.heap;
  for (let before = performance.now(); fixture.size < size; ) {
    const version = observer.nodeVersion();
    fixture.insertNext();
    const after = performance.now();
    spentMs.total += after - before;
    if (observer.nodeVersion() !== version) spentMs.moving += after - before;
    before = after;
  }
}

/**
 * Nanoseconds per insert since the table was empty. A rehash makes this jump, so it is averaged over the sizes from
 * `count / 2` to `count`.
 */
function timeInserts(fixture: TableFixture, count: number): Record<Measure, number> {
  const spentMs = { total: 0, moving: 0 };
  const samples = lastDoubling(count, SAMPLES).map((size) => {
    insertUpTo(fixture, size, spentMs);
    return { total: (1e6 * spentMs.total) / size, moving: (1e6 * spentMs.moving) / size };
  });
  return { total: mean(samples.map(({ total }) => total)), moving: mean(samples.map(({ moving }) => moving)) };
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ index: indexesAt(scale) }),
  needs: (scale) => standaloneNeeds(keyCount(scale)),

  async trial({ index }, scale) {
    const kind = await loadIndex(index);
    const latencies = { readNs: 0, writeNs: 0 };
    const bare = setupFor(keyCount(scale), scale.seed);
    const setup = { ...bare, medium: new FastHitMedium(bare.memory.medium, bare.memory.geometry, latencies) };
    const figures = {} as Record<Figure, number>;
    const measure = (setting: Setting, count: number): TableFixture => {
      const [readNs, writeNs] = SETTINGS[setting];
      Object.assign(latencies, { readNs: readNs - DRAM_NS, writeNs });
      const fixture = new TableFixture(setup, kind);
      const { total, moving } = timeInserts(fixture, count);
      [figures[`total at ${setting}`], figures[`moving at ${setting}`]] = [total, moving];
      return fixture;
    };
    for (const setting of SETTING_NAMES.slice(0, 2)) measure(setting, Math.min(keyCount(scale), WARM_UP_KEYS / 2));
    // Only the last table is still in the pool. Checking the others in between would make V8 deoptimise the timed code.
    SETTING_NAMES.map((setting) => measure(setting, keyCount(scale)))
      .at(-1)
      ?.check();
    return figures;
  },

  present(results, scale) {
    const time = (index: IndexName, name: Figure): number => pick(results, { index })[name];
    const over = (base: IndexName, name: Figure): string =>
      ratios(baselinesAt(scale), (index) => time(index, name) / time(base, name));
    const plot = (name: Measure, title: string): Plot => ({
      name,
      title,
      kind: "bars",
      x: { label: "Emulated latency, read/write (ns)" },
      y: { label: "Time per insert (ns)" },
      points: grid({ series: indexesAt(scale), x: SETTING_NAMES }).map(({ series, x }) => ({
        series,
        x,
        y: time(series, `${name} at ${x}`),
      })),
    });
    return {
      plots: [plot("total", "Inserts"), plot("moving", "The part that splits, rehashes or displaces")],
      findings: [
        {
          claim: "Insert time over CCEH's, at 120/120 ns",
          paper: "all above 1",
          ours: over("cceh", "total at 120/120"),
        },
        {
          claim: "Insert time over CCEH's, at 240/700 ns",
          paper: "all above 1; path the most",
          ours: over("cceh", "total at 240/700"),
        },
        {
          claim: "Insert time over CCEH(C)'s, at 240/700 ns",
          paper: "level above 1; cuckoo and linear below",
          ours: over("cceh-cow", "total at 240/700"),
        },
        {
          claim: "Time that moves keys, at 240/700 ns",
          paper: "least for CCEH, then linear; CCEH(C) twice CCEH",
          ours: `${indexesAt(scale)
            .map((index) => `${index} ${formatNumber(time(index, "moving at 240/700"))}`)
            .join(", ")} ns`,
        },
      ],
    };
  },
};
