/** The paper's figure 6: the size of a segment, the bits that index the directory, and plain extendible hashing. */
import { ccehKind, PAPER_DIMENSIONS, type Parts, USUAL_PARTS } from "../../../indexes/cceh/cceh.js";
import { type Dimensions, Slot } from "../../../indexes/cceh/segments.js";
import { Size } from "../../../pmem/layout.js";
import { type Experiment, formatNumber, grid, pick, type Scale } from "../harness/experiment.js";
import { WARM_UP_KEYS } from "../harness/measure.js";
import type { Plot } from "../harness/plots.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import { DRAM_NS, dramSetupFor, TableFixture } from "./fixture.js";
import { PARTS, VARIANTS } from "./variants.js";

const TABLES = [...VARIANTS, "cceh"] as const;
type Table = (typeof TABLES)[number];
interface Case {
  readonly table: Table;
}
type Measure = "insert" | "search" | "flushes" | "distance";
type Figure = `${Measure}At${number}`;

const KIB = 1024;
const SIZES: readonly number[] = [256, KIB, 4 * KIB, 16 * KIB, 64 * KIB, 256 * KIB];
const [SMALLEST] = SIZES;
const USUAL: number = PAPER_DIMENSIONS.segmentBytes;

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 16);
}

/** A search reads a whole plain bucket, so larger sizes would take minutes. */
function sizesOf(table: Table): readonly number[] {
  return table === "plain extendible" ? SIZES.filter((size) => size <= USUAL) : SIZES;
}

function labelOf(size: number): string {
  return size < KIB ? `${size} B` : `${size / KIB} KiB`;
}

/** The lines that a search reads after its first, on average over the keys. */
function probingDistance({ standalone, size }: TableFixture, parts: Parts, dimensions: Dimensions): number {
  const segments = parts.segments(standalone.heap, dimensions);
  let lines = 0;
  parts.directory(standalone.heap).eachHome(0, (home) => {
    for (let slot = 0; slot < segments.bytes; slot += Slot.bytes) {
      const start = segments.probe(segments.hashAt(home.segment, slot), 0);
      if (segments.isLive(home, slot)) lines += Math.floor(((slot - start) & (segments.bytes - 1)) / Size.line);
    }
    return true;
  });
  return lines / size;
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ table: TABLES }),
  needs: (scale) => standaloneNeeds(keyCount(scale)),

  async trial({ table }, scale) {
    const setup = dramSetupFor(keyCount(scale), scale.seed);
    const parts = table === "cceh" ? USUAL_PARTS : PARTS[table];
    const figures: Record<Figure, number> = {};
    const measure = (segmentBytes: number, count: number): void => {
      const dimensions = { ...PAPER_DIMENSIONS, segmentBytes };
      const fixture = new TableFixture(setup, ccehKind("lazy", dimensions, parts));
      const linesBefore = setup.medium.indexLines;
      figures[`insertAt${segmentBytes}`] = fixture.growTo(count);
      figures[`flushesAt${segmentBytes}`] = (setup.medium.indexLines - linesBefore) / count - 1;
      figures[`searchAt${segmentBytes}`] = fixture.findPresent(count);
      figures[`distanceAt${segmentBytes}`] = probingDistance(fixture, parts, dimensions);
    };
    for (const size of SIZES.slice(0, 2)) measure(size, Math.min(keyCount(scale), WARM_UP_KEYS));
    for (const size of sizesOf(table)) measure(size, keyCount(scale));
    return figures;
  },

  present(results) {
    const of = (table: Table, measure: Measure, size: number): number =>
      pick(results, { table })[`${measure}At${size}`];
    const trend = (table: Table, measure: Measure, unit: string): string =>
      `${formatNumber(of(table, measure, SMALLEST))} to ${formatNumber(of(table, measure, USUAL))} ${unit}`;
    const topOverLow = (measure: Measure, less: number = 0): string =>
      `${formatNumber((of("top bits", measure, SMALLEST) - less) / (of("low bits", measure, SMALLEST) - less))}×`;
    const [fastest] = SIZES.toSorted((a, b) => of("top bits", "insert", a) - of("top bits", "insert", b));
    const plot = (name: Measure, title: string, y: Plot["y"], tables: readonly Table[] = TABLES): Plot => ({
      name,
      title,
      kind: "lines",
      x: { label: "Size of a segment, or of a plain bucket" },
      y,
      points: tables.flatMap((series) =>
        sizesOf(series).map((size) => ({ series, x: labelOf(size), y: of(series, name, size) })),
      ),
    });
    return {
      plots: [
        plot("insert", `Inserts, at ${DRAM_NS} ns a flush`, { label: "Time per insert (ns)", isLog: true }),
        plot("search", "Searches for present keys", { label: "Time per search (ns)", isLog: true }),
        plot("flushes", "Flushes, without the leaf's and the allocator's", { label: "Cache lines per insert" }),
        plot("distance", "Probing distance", { label: "Further cache lines per search" }, ["cceh"]),
      ],
      findings: [
        { claim: "The segment that inserts fastest", paper: "16 KiB", ours: labelOf(fastest) },
        {
          claim: "Flushes for splits, top over low bits, at 256 B",
          paper: "down to 0.71×",
          ours: topOverLow("flushes", 1),
        },
        { claim: "Insert time, top over low bits, at 256 B", paper: "about 0.9×", ours: topOverLow("insert") },
        {
          claim: "Plain buckets flush less as they grow from 256 B to 16 KiB",
          paper: "3.5 to 2.3 lines",
          ours: trend("plain extendible", "flushes", "lines"),
        },
        { claim: "Yet their inserts slow down", paper: "sharply", ours: trend("plain extendible", "insert", "ns") },
        {
          claim: "Probing gets shorter as segments grow from 256 B to 16 KiB",
          paper: "0.221 to 0.017 lines, over all its sizes",
          ours: trend("top bits", "distance", "lines"),
        },
      ],
    };
  },
};
