/** The paper's figure 8, and the right of its figure 9: insertion and search as memory gets slower. */
import { loadIndex } from "../../../indexes/registry.js";
import type { Latencies } from "../../../pmem/media/emulated.js";
import { median } from "../../bench/report.js";
import { type Experiment, grid, type Result } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { nanosecondsEach, warmedUp } from "../harness/measure.js";
import type { Plot } from "../harness/plots.js";
import { Memory, poolBytesFor, Workbench, workbenchNeeds } from "../harness/workbench.js";
import { insertKeys, Searches } from "./load.js";
import { bTreesOverRadix, byFamily, byIndex, type Case, distributionsAt, PAPERS_TREES, RADIX_TREES } from "./trees.js";

type Operation = "insert" | "search";
type Slowed = keyof Latencies;
/** An operation's nanoseconds with so much added to one latency. */
type Figure = `${Operation} ${Slowed} ${number}`;
type Each = Result<Case, Figure>;

/** The paper's DRAM takes 100 ns, so its 300 ns are 200 more. */
const PAPERS_ADDED_NS = 200;
const ADDED_MAX_NS = 600;
const ADDED_NS: readonly number[] = [0, PAPERS_ADDED_NS, 400, ADDED_MAX_NS];
/** These are timed, at the end, when the tree has nearly its full size. */
const TIMED_INSERTS_SHARE = 0.1;
const ROUNDS = 11;

/** The latencies of a medium, which take turns at one tree. */
class Dial {
  readonly latencies: Record<Slowed, number> = { readNs: 0, writeNs: 0 };

  /** Shares out `count` operations. Each setting has a turn in every round, and its figure is the median of them. */
  sweep(
    operation: Operation,
    slowed: readonly Slowed[],
    count: number,
    work: (first: number, end: number) => void,
  ): Record<Figure, number> {
    const settings = grid({ slowed, addedNs: ADDED_NS }).map((setting) => ({ ...setting, turnsNs: [] as number[] }));
    const perTurn = Math.floor(count / (ROUNDS * settings.length));
    for (let turn = 0; turn < ROUNDS * settings.length; turn++) {
      const { slowed, addedNs, turnsNs } = settings[turn % settings.length];
      this.latencies[slowed] = addedNs;
      turnsNs.push(nanosecondsEach(1, () => work(turn * perTurn, (turn + 1) * perTurn)) / perTurn);
      this.latencies[slowed] = 0;
    }
    work(ROUNDS * settings.length * perTurn, count);
    return Object.fromEntries(
      settings.map((each) => [`${operation} ${each.slowed} ${each.addedNs}`, median(each.turnsNs)]),
    );
  }
}

function timeAt(operation: Operation, slowed: Slowed, addedNs: number): (result: Each) => number {
  return (result) => result[`${operation} ${slowed} ${addedNs}`];
}

/** The nanoseconds that an operation loses to each nanosecond of latency. */
function slope(operation: Operation, slowed: Slowed): (result: Each) => number {
  return (result) =>
    (timeAt(operation, slowed, ADDED_MAX_NS)(result) - timeAt(operation, slowed, 0)(result)) / ADDED_MAX_NS;
}

function plot(results: readonly Each[], operation: Operation, slowed: Slowed, title: string): Plot {
  const access = slowed === "readNs" ? "read" : "write";
  return {
    name: `${operation}-${access}`,
    title,
    kind: "lines",
    x: { label: `Added ${access} latency (ns)` },
    y: { label: `Time per ${operation} (ns)` },
    points: results.flatMap((each) =>
      ADDED_NS.map((x) => ({ panel: each.distribution, series: each.index, x, y: timeAt(operation, slowed, x)(each) })),
    ),
  };
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ distribution: distributionsAt(scale), index: PAPERS_TREES }),
  needs: ({ keys }) => workbenchNeeds(keys),

  async trial({ index, distribution }, { keys: total, seed }) {
    const kind = await loadIndex(index);
    const memory = Memory.allocate(poolBytesFor(total));
    const dial = new Dial();
    const medium = memory.counting(dial.latencies);
    return warmedUp(total, (count) => {
      const keys = new Keys(count, distribution, seed);
      const searches = new Searches(keys, seed);
      const bench = Workbench.empty(memory, kind, seed, medium);
      const untimed = count - Math.ceil(count * TIMED_INSERTS_SHARE);
      insertKeys(bench, keys, 0, untimed);
      return {
        ...dial.sweep("insert", ["writeNs", "readNs"], count - untimed, (first, end) =>
          insertKeys(bench, keys, untimed + first, untimed + end),
        ),
        ...dial.sweep("search", ["readNs"], searches.count, (first, end) => searches.run(bench, first, end)),
      };
    });
  },

  present: (results) => ({
    plots: [
      plot(results, "insert", "writeNs", "Insertion as writes get slower"),
      plot(results, "insert", "readNs", "Insertion as reads get slower"),
      plot(results, "search", "readNs", "Search as reads get slower"),
    ],
    findings: [
      {
        claim: `Radix trees insert faster with writes ${ADDED_MAX_NS} ns slower (a B-tree's time over theirs)`,
        paper: "than all but FPTree",
        ours: bTreesOverRadix(results, timeAt("insert", "writeNs", ADDED_MAX_NS)),
      },
      {
        claim: `Radix trees insert faster with reads ${ADDED_MAX_NS} ns slower (a B-tree's time over theirs)`,
        paper: "than all but FPTree",
        ours: bTreesOverRadix(results, timeAt("insert", "readNs", ADDED_MAX_NS)),
      },
      {
        claim: "Write latency costs B-trees more (ns of an insertion for each ns)",
        paper: "in general",
        ours: byFamily(results, slope("insert", "writeNs")),
      },
      {
        claim: `Radix trees search faster with reads ${PAPERS_ADDED_NS} ns slower (a B-tree's time over theirs)`,
        paper: "WOART and ART+CoW do",
        ours: bTreesOverRadix(results, timeAt("search", "readNs", PAPERS_ADDED_NS)),
      },
      {
        claim: "Read latency costs WORT most (ns of a search for each ns)",
        paper: "above all on dense and clustered keys",
        ours: byIndex(results, RADIX_TREES, slope("search", "readNs")),
      },
    ],
  }),
};
