/** The paper's figures 8(b) and 8(c): CCEH under segment locks against the lock-free search of CCEH(C). */
import { ccehKind, PAPER_DIMENSIONS } from "../../../indexes/cceh/cceh.js";
import { Mutex } from "../../../store/sync/mutex.js";
import { SHARED_WORDS_BYTES } from "../../../store/sync/shared-words.js";
import { type Experiment, formatNumber, formatRange, grid, pick } from "../harness/experiment.js";
import { Latches } from "../harness/latches.js";
import { WARM_UP_KEYS } from "../harness/measure.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { threadCounts, WORKER_GROUP_BYTES, WorkerGroup } from "../harness/worker-group.js";
import type { SharedTable, Task } from "./worker.js";

/** The server's `cceh` needs no lock for a search either, since its readers check versions. */
const TABLES = ["cceh under segment locks", "cceh-cow", "cceh"] as const;
type Table = (typeof TABLES)[number];
interface Case {
  readonly table: Table;
}
/** `share` is the number of operations of all threads together, as a share of `--keys`. */
const MIXES = {
  searches: { insertsInTen: 0, share: 1 / 3 },
  "1 insert in 10": { insertsInTen: 1, share: 1 / 5 },
  inserts: { insertsInTen: 10, share: 1 / 16 },
} as const;
type Mix = keyof typeof MIXES;
type Figure = `${Mix} by ${number}`;

const MIX_NAMES = Object.keys(MIXES) as Mix[];
const [LOCKED] = TABLES;

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ table: TABLES }),
  needs: (scale) => ({ memoryBytes: standaloneNeeds(scale.keys).memoryBytes + WORKER_GROUP_BYTES }),

  async trial({ table }, scale) {
    const memory = PoolMemory.allocate(poolBytesFor(scale.keys));
    memory.format(scale.seed);
    const shared: SharedTable = {
      splitting: table === "cceh-cow" ? "copy" : "lazy",
      mapping: memory.mapping,
      versions: new SharedArrayBuffer(SHARED_WORDS_BYTES),
      writeLock: Mutex.share(),
      latches: table === LOCKED ? Latches.share(memory.geometry, PAPER_DIMENSIONS.segmentBytes) : undefined,
      size: new Int32Array(new SharedArrayBuffer(4)),
      seed: scale.seed,
    };
    const workerCount = Math.max(...threadCounts(scale));
    const workers = await WorkerGroup.start<Task, void>(new URL("worker.js", import.meta.url), workerCount, shared);
    // The warm-up and the mixes insert fewer than three times this many keys, so the pool has room.
    const known = Math.ceil(scale.keys / 4);
    const run = async (threads: number, insertsInTen: number, total: number): Promise<number> => {
      const [count, began] = [Math.ceil(total / threads), performance.now()];
      await workers.run(Array(threads).fill({ count, insertsInTen, known }));
      return (threads * count) / (performance.now() - began) / 1000;
    };
    await run(1, 10, known);
    await run(workerCount, 3, Math.min(scale.keys, workerCount * WARM_UP_KEYS));
    const figures = {} as Record<Figure, number>;
    for (const { mix, threads } of grid({ mix: MIX_NAMES, threads: threadCounts(scale) }))
      figures[`${mix} by ${threads}`] = await run(threads, MIXES[mix].insertsInTen, MIXES[mix].share * scale.keys);
    new StandaloneIndex(memory, ccehKind(shared.splitting)).check(shared.size[0]);
    return figures;
  },

  present(results, scale) {
    const counts = threadCounts(scale);
    const of = (table: Table, mix: Mix, threads: number): number => pick(results, { table })[`${mix} by ${threads}`];
    const gains = (mix: Mix): string =>
      `${formatRange(counts.map((threads) => of("cceh-cow", mix, threads) / of(LOCKED, mix, threads)))}×`;
    const growth = (table: Table, mix: Mix): string =>
      `${formatNumber(of(table, mix, 2) / of(table, mix, 1))}× on two threads`;
    return {
      plots: [
        {
          title: "Threads on one table",
          kind: "lines",
          x: { label: "Threads", isLog: true },
          y: { label: "Operations (millions a second)" },
          hasScalePerPanel: true,
          points: grid({ panel: MIX_NAMES, series: TABLES, x: counts }).map((point) => ({
            ...point,
            y: of(point.series, point.panel, point.x),
          })),
        },
      ],
      findings: [
        { claim: "Searches of lock-free CCEH(C) over those of locked CCEH", paper: "1.63×", ours: gains("searches") },
        { claim: "The same with 1 insert in 10", paper: "no figure", ours: gains("1 insert in 10") },
        { claim: "Inserts of CCEH(C) over those of locked CCEH", paper: "slightly below 1", ours: gains("inserts") },
        { claim: "Lock-free searches scale", paper: "no figure", ours: growth("cceh-cow", "searches") },
        { claim: "Inserts scale", paper: "slightly", ours: growth(LOCKED, "inserts") },
      ],
    };
  },
};
