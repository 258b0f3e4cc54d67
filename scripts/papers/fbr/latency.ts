/** The paper's figure 11: inserts and searches as persistent memory gets slower. */
import { type Experiment, formatNumber, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import { randomUint32, shuffled } from "../harness/random.js";
import { trajectories } from "./datasets.js";
import { fixtureNeeds, memoryFor, PAPER_CAPACITY, SPLITS, type Split, TreeFixture } from "./fixture.js";
import { queriesOver, WIDE } from "./queries.js";

interface Case {
  readonly split: Split;
}
const PANELS = {
  write: "Insert, slower writes",
  both: "Insert, slower reads and writes",
  search: "Search, slower reads",
} as const;
type Panel = keyof typeof PANELS;
type Figure = `${Panel}At${number}`;

const LATENCIES_NS: readonly number[] = [0, 300, 600, 900];
const SLOWEST_NS: number = Math.max(...LATENCIES_NS);
const SETTINGS = grid({ panel: ["write", "both"] as const, ns: LATENCIES_NS });
/** The settings take turns in batches, in random order, so that each is measured at all sizes of the tree. */
const BATCH_MAX = 50;
/** The share of the boxes whose inserts are timed. The earlier ones are the warm-up. */
const TIMED_SHARE = 0.3;

function boxCount({ keys }: Scale): number {
  return Math.ceil(keys / 4);
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ split: SPLITS }),
  needs: (scale) => fixtureNeeds(boxCount(scale)),

  async trial({ split }, scale) {
    const boxes = trajectories(boxCount(scale), scale.seed);
    const memory = memoryFor(boxes.count);
    const latencies = { readNs: 0, writeNs: 0 };
    const fixture = TreeFixture.empty(memory, boxes, split, PAPER_CAPACITY, memory.counting(latencies));
    const timed = Math.floor((TIMED_SHARE * boxes.count) / SETTINGS.length);
    const batch = Math.min(BATCH_MAX, timed);
    const rounds = Math.floor(timed / batch);
    const figures: Record<Figure, number> = {};
    let loaded = boxes.count - rounds * SETTINGS.length * batch;
    // The smallest delay above 0, so that the delay loop is warmed up too.
    Object.assign(latencies, { readNs: 1, writeNs: 1 });
    fixture.load(0, loaded);
    for (let round = 0; round < rounds; round++) {
      for (const nth of shuffled(SETTINGS.length, randomUint32(round, scale.seed))) {
        const { panel, ns } = SETTINGS[nth];
        Object.assign(latencies, { readNs: panel === "both" ? ns : 0, writeNs: ns });
        figures[`${panel}At${ns}`] = (figures[`${panel}At${ns}`] ?? 0) + fixture.load(loaded, batch) / rounds;
        loaded += batch;
      }
    }
    const queries = queriesOver(boxes, boxes.count, WIDE, scale.seed);
    // The first two rounds are the warm-up, and are overwritten.
    for (const ns of [SLOWEST_NS, 0, ...LATENCIES_NS]) {
      latencies.readNs = ns;
      figures[`searchAt${ns}`] = fixture.runQueries(queries);
    }
    return figures;
  },

  present(results) {
    const time = (split: Split, panel: Panel, ns: number): number => pick(results, { split })[`${panel}At${ns}`];
    const overInPlace = (split: Split, panel: Panel, ns: number): number =>
      time(split, panel, ns) / time("in place", panel, ns);
    const added = (from: number, to: number): string => `${formatNumber(to - from)} µs`;
    const [fast, slowWrites] = [0, SLOWEST_NS].map((ns) => time("in place", "write", ns));
    return {
      plots: [
        {
          title: `Synthetic trajectories on emulated persistent memory, ${PAPER_CAPACITY} entries in a node`,
          kind: "lines",
          x: { label: "Added latency (ns)" },
          y: { label: "Time per operation (µs)" },
          hasScalePerPanel: true,
          points: grid({ panel: Object.keys(PANELS) as Panel[], series: SPLITS, x: LATENCIES_NS }).map(
            ({ panel, series, x }) => ({ panel: PANELS[panel], series, x, y: time(series, panel, x) }),
          ),
        },
      ],
      findings: [
        {
          claim: `Insert time of copy-on-write over in place, at ${SLOWEST_NS} ns a flush`,
          paper: "up to 1.09×",
          ours: `${formatNumber(overInPlace("copy-on-write", "write", SLOWEST_NS))}×`,
        },
        {
          claim: `Insert time of logging over in place, at ${SLOWEST_NS} ns a flush`,
          paper: "the worst of the three",
          ours: `${formatNumber(overInPlace("logged", "write", SLOWEST_NS))}×`,
        },
        {
          claim: "Inserts feel write latency more than read latency",
          paper: "no figure",
          ours: `writes add ${added(fast, slowWrites)}, reads ${added(slowWrites, time("in place", "both", SLOWEST_NS))}`,
        },
        {
          claim: "Read latency slows the searches of both splits alike",
          paper: "no difference",
          ours: `copy-on-write takes ${formatRange(LATENCIES_NS.map((ns) => overInPlace("copy-on-write", "search", ns)))}× the time`,
        },
      ],
    };
  },
};
