/** The paper's figure 8, and the right of its figure 9: insertion and search as memory gets slower. */
import { loadIndex } from "../../../indexes/registry.js";
import { median } from "../../bench/report.js";
import { type Experiment, grid, type Result } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { nanosecondsEach, warmedUp } from "../harness/measure.js";
import type { Plot } from "../harness/plots.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys, Searches } from "./operations.js";
import { type Access, ScaledMedium } from "./scaled-medium.js";
import {
  bTreesOverRadix,
  byFamily,
  byIndex,
  type Case,
  distributionsAt,
  PAPERS_TREES,
  RADIX_TREES,
  shareOf,
} from "./trees.js";

type Operation = "insert" | "search";
/** The nanoseconds of an operation, when this many nanoseconds are added to one kind of access. */
type Figure = `${Operation} ${Access} ${number}`;
type Each = Result<Case, Figure>;

/** The paper's DRAM takes 100 ns, so its 300 ns are 200 more. */
const PAPERS_ADDED_NS = 200;
const ADDED_MAX_NS = 600;
const ADDED_NS: readonly number[] = [0, PAPERS_ADDED_NS, 400, ADDED_MAX_NS];
/** The modelled cache shrinks with the number of keys, so a share of the keys gives the same picture as all of them. */
const KEYS_SHARE = 0.125;
/** The share of the inserts that are timed. They are the last ones, when the tree has nearly its full size. */
const TIMED_INSERTS_SHARE = 0.2;
/** A turn is this short so that the scheduler seldom interrupts it. */
const TURN_OPERATIONS = 64;
const SLOWED: Record<Operation, readonly Access[]> = { insert: ["write", "anyWrite", "read"], search: ["read"] };

/**
 * Divides `count` operations on one tree among the latencies, which take turns. The figure for each latency is the
 * median of its turns.
 */
function sweep(
  medium: ScaledMedium,
  operation: Operation,
  count: number,
  work: (first: number, end: number) => void,
): Record<Figure, number> {
  const settings = grid({ access: SLOWED[operation], addedNs: ADDED_NS });
  const turnsNs = settings.map((): number[] => []);
  const turns = Math.max(settings.length, Math.floor(count / TURN_OPERATIONS));
  for (let turn = 0; turn < turns; turn++) {
    const { access, addedNs } = settings[turn % settings.length];
    const [first, end] = [turn, turn + 1].map((nth) => Math.floor((nth * count) / turns));
    medium.addedNs[access] = addedNs;
    turnsNs[turn % settings.length].push(nanosecondsEach(1, () => work(first, end)) / (end - first));
    medium.addedNs[access] = 0;
  }
  return Object.fromEntries(
    settings.map(({ access, addedNs }, nth) => [`${operation} ${access} ${addedNs}`, median(turnsNs[nth])]),
  );
}

function timeAt(operation: Operation, access: Access, addedNs: number): (result: Each) => number {
  return (result) => result[`${operation} ${access} ${addedNs}`];
}

/**
 * The nanoseconds that an operation takes longer for each nanosecond of added latency. The point at 0 is left out,
 * because only the others pay for reading the clock.
 */
function slope(operation: Operation, access: Access): (result: Each) => number {
  const [low, high] = [PAPERS_ADDED_NS, ADDED_MAX_NS].map((addedNs) => timeAt(operation, access, addedNs));
  return (result) => (high(result) - low(result)) / (ADDED_MAX_NS - PAPERS_ADDED_NS);
}

function plot(results: readonly Each[], operation: Operation, access: Access, title: string): Plot {
  return {
    name: `${operation}-${access === "anyWrite" ? "allocator" : access}`,
    title,
    kind: "lines",
    x: { label: `Added ${access === "read" ? "read" : "write"} latency (ns)` },
    y: { label: `Time per ${operation} (ns)` },
    points: results.flatMap((each) =>
      ADDED_NS.map((x) => ({ panel: each.distribution, series: each.index, x, y: timeAt(operation, access, x)(each) })),
    ),
  };
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ distribution: distributionsAt(scale), index: PAPERS_TREES }),
  needs: (scale) => standaloneNeeds(shareOf(scale, KEYS_SHARE)),

  async trial({ index, distribution }, scale) {
    const [total, seed] = [shareOf(scale, KEYS_SHARE), scale.seed];
    const kind = await loadIndex(index);
    const memory = PoolMemory.allocate(poolBytesFor(total));
    const medium = new ScaledMedium(memory, total);
    return warmedUp(total, (count) => {
      const keys = new Keys(count, distribution, seed);
      const searches = new Searches(keys, seed);
      medium.forgetFlushes();
      const standalone = StandaloneIndex.empty(memory, kind, seed, medium);
      const untimed = count - Math.ceil(count * TIMED_INSERTS_SHARE);
      insertKeys(standalone, keys, 0, untimed);
      return {
        ...sweep(medium, "insert", count - untimed, (first, end) =>
          insertKeys(standalone, keys, untimed + first, untimed + end),
        ),
        ...sweep(medium, "search", searches.count, (first, end) => searches.run(standalone, first, end)),
      };
    });
  },

  present: (results) => ({
    plots: [
      plot(results, "insert", "write", "Insertion as writes get slower"),
      plot(results, "insert", "anyWrite", "Insertion as writes get slower, the allocator's too"),
      plot(results, "insert", "read", "Insertion as reads get slower"),
      plot(results, "search", "read", "Search as reads get slower"),
    ],
    findings: [
      {
        claim: `Radix trees insert faster with writes ${ADDED_MAX_NS} ns slower (a B-tree's time over theirs)`,
        paper: "than all but FPTree",
        ours: bTreesOverRadix(results, timeAt("insert", "write", ADDED_MAX_NS)),
      },
      {
        claim: `Radix trees insert faster with reads ${ADDED_MAX_NS} ns slower (a B-tree's time over theirs)`,
        paper: "than all but FPTree",
        ours: bTreesOverRadix(results, timeAt("insert", "read", ADDED_MAX_NS)),
      },
      {
        claim: "Write latency costs B-trees more (ns of an insertion for each ns)",
        paper: "in general",
        ours: byFamily(results, slope("insert", "write")),
      },
      {
        claim: "The same, with the allocator's flushes delayed too",
        paper: "left out",
        ours: byFamily(results, slope("insert", "anyWrite")),
      },
      {
        claim: `Radix trees search faster with reads ${PAPERS_ADDED_NS} ns slower (a B-tree's time over theirs)`,
        paper: "WOART and ART+CoW do",
        ours: bTreesOverRadix(results, timeAt("search", "read", PAPERS_ADDED_NS)),
      },
      {
        claim: "Read latency costs WORT most (ns of a search for each ns)",
        paper: "above all on dense and clustered keys",
        ours: byIndex(results, RADIX_TREES, slope("search", "read")),
      },
    ],
  }),
};
