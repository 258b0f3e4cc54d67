/**
 * Times recovery from a crash during a split, by table size. The paper walks the whole directory; we keep a record of
 * the change.
 */

import { invariant } from "../../../base/errors.js";
import type { Length, Offset, Ref } from "../../../base/units.js";
import { ccehKind, PAPER_DIMENSIONS, USUAL_PARTS } from "../../../indexes/cceh/cceh.js";
import { Directory } from "../../../indexes/cceh/directory.js";
import type { Dimensions } from "../../../indexes/cceh/segments.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import { median, whole } from "../../bench/report.js";
import { type Experiment, formatNumber, grid, pick, type Scale } from "../harness/experiment.js";
import { StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { DramMedium, setupFor, TableFixture } from "./fixture.js";
import { OrderedDirectory, PARTS } from "./variants.js";

const TABLES = ["cceh", "the paper's walk"] as const;
type Table = (typeof TABLES)[number];
interface Case {
  readonly table: Table;
}
type Figure = `at${number}`;

/** A 64th of the usual size, which makes the directory as large as it would be with about 64 times the keys. */
const DIMENSIONS: Dimensions = { ...PAPER_DIMENSIONS, segmentBytes: 256 };
const CRASHES = 25;
/** Each crash waits for a split, which takes some 25 more keys. */
const SPARE_KEYS = 20_000;

class Crash extends Error {}

/** Once armed, it throws after the first commit that follows the writing of a new segment. */
class CrashingMedium extends DramMedium {
  state: "idle" | "armed" | "splitting" = "idle";

  override commit32(block: Ref, at: Offset, value: number): void {
    super.commit32(block, at, value);
    this.crashIfSplitting();
  }

  override commit64(block: Ref, at: Offset, low: number, high: number): void {
    super.commit64(block, at, low, high);
    this.crashIfSplitting();
  }

  protected override flushRange(position: number, length: Length): void {
    if (this.state === "armed" && length === DIMENSIONS.segmentBytes) this.state = "splitting";
    super.flushRange(position, length);
  }

  private crashIfSplitting(): void {
    if (this.state !== "splitting") return;
    this.state = "idle";
    throw new Crash();
  }
}

function sizes({ keys }: Scale): number[] {
  return [32, 16, 8, 4, 2].map((part) => Math.ceil(keys / part));
}

function keyCount(scale: Scale): number {
  return Math.max(...sizes(scale)) + SPARE_KEYS;
}

function insertUntilCrash(fixture: TableFixture, medium: CrashingMedium): void {
  medium.state = "armed";
  try {
    for (;;) fixture.insertNext();
  } catch (error) {
    if (!(error instanceof Crash)) throw error;
  }
}

/**
 * Returns the microseconds that recovery took. Our CCEH normally leaves the directory entries for the next writer that
 * changes the directory. Here they are repaired at once, and timed too.
 */
function recover(table: Table, heap: Heap): number {
  const began = performance.now();
  heap.recover();
  if (table === "cceh") new Directory(heap).settle();
  else invariant(new OrderedDirectory(heap).recover() > 0, "a crash left nothing to mend");
  return 1000 * (performance.now() - began);
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ table: TABLES }),
  needs: (scale) => standaloneNeeds(keyCount(scale)),

  async trial({ table }, scale) {
    const setup = setupFor(keyCount(scale), scale.seed);
    const medium = new CrashingMedium(setup.memory, 0);
    const kind = ccehKind("lazy", DIMENSIONS, table === "cceh" ? USUAL_PARTS : PARTS["top bits"]);
    const fixture = new TableFixture({ ...setup, medium }, kind);
    const figures: Record<Figure, number> = {};
    const crashAndRecover = (): number => {
      insertUntilCrash(fixture, medium);
      fixture.standalone = new StandaloneIndex(setup.memory, kind, medium);
      return recover(table, fixture.standalone.heap);
    };
    // The first size is done three times, for a warm-up.
    const [first] = sizes(scale);
    for (const size of [first, first, ...sizes(scale)]) {
      while (fixture.size < size) fixture.insertNext();
      figures[`at${size}`] = median(Array.from({ length: CRASHES }, crashAndRecover));
    }
    fixture.check();
    return figures;
  },

  present(results, scale) {
    const time = (table: Table, size: number): number => pick(results, { table })[`at${size}`];
    const [small, , large] = sizes(scale).slice(-3);
    const trend = (table: Table): string =>
      `${formatNumber(time(table, small))} µs at ${whole(small)} keys, ${formatNumber(time(table, large))} at ${whole(large)}`;
    return {
      plots: [
        {
          title: `Recovery from a crash in a split, with segments of ${DIMENSIONS.segmentBytes} bytes`,
          kind: "lines",
          x: { label: "Keys", isLog: true },
          y: { label: "Time (µs)", isLog: true },
          points: grid({ series: TABLES, x: sizes(scale) }).map(({ series, x }) => ({ series, x, y: time(series, x) })),
        },
      ],
      findings: [
        {
          claim: "The walk takes time in proportion to the keys",
          paper: "13.7 ms at 32 million keys, 59.5 at 128 million",
          ours: trend("the paper's walk"),
        },
        { claim: "Our recovery repairs one split, at any size", paper: "no figure", ours: trend("cceh") },
      ],
    };
  },
};
