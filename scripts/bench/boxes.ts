/**
 * Benchmark: insertions of boxes and small queries, compared with npm's rbush and with a scan of one array of doubles.
 */
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { invariant } from "../../base/errors.js";
import { SERVER_BOX_KIND } from "../../store/boxes/kind.js";
import type { SubjectSpec } from "./boxes/subjects.js";
import type { Trial } from "./boxes/trial.js";
import { type BenchOptions, median, type Report, whole } from "./report.js";

const TRIAL: string = fileURLToPath(new URL("boxes/trial.js", import.meta.url));
/** What one window of the pool holds. */
const BOXES_MAX = 3_000_000;

const { capacity } = SERVER_BOX_KIND;
const SUBJECTS: Record<string, SubjectSpec> = {
  "linear scan": { name: "scan" },
  rbush: { name: "rbush" },
  [`FBR-tree, in place, ${capacity} entries (the server's)`]: { name: "tree", capacity, copies: false },
  [`FBR-tree, copy-on-write, ${capacity} entries`]: { name: "tree", capacity, copies: true },
  "FBR-tree, in place, 55 entries": { name: "tree", capacity: 55, copies: false },
  "the store: by key, with its item": { name: "store" },
};

export async function boxes({ keys, turns }: BenchOptions): Promise<Report> {
  const count = Math.min(keys, BOXES_MAX);
  const run = (spec: SubjectSpec): Trial =>
    JSON.parse(execFileSync(process.execPath, [TRIAL, JSON.stringify(spec), String(count)], { encoding: "utf8" }));
  const rounds = Array.from({ length: turns }, () => Object.values(SUBJECTS).map(run));
  const [[{ foundPerQuery }]] = rounds;
  invariant(
    rounds.flat().every((trial) => trial.foundPerQuery === foundPerQuery),
    "a search disagrees with the linear scan",
  );
  const rows = Object.keys(SUBJECTS).map((name, nth) => {
    const figure = (of: (own: Trial, scan: Trial, rbush: Trial) => number): number =>
      median(rounds.map((round) => of(round[nth], round[0], round[1])));
    const inserts = [
      figure((own) => own.insertMicroseconds),
      figure((own, _, rbush) => rbush.insertMicroseconds / own.insertMicroseconds),
    ];
    return [
      name,
      ...inserts.map((each) => (nth === 0 ? "" : each.toFixed(2))),
      figure((own) => own.searchMicroseconds).toFixed(2),
      figure((own, _, rbush) => rbush.searchMicroseconds / own.searchMicroseconds).toFixed(2),
      whole(figure((own, scan) => scan.searchMicroseconds / own.searchMicroseconds)),
    ];
  });
  return {
    method: `${whole(count)} synthetic clustered boxes in two dimensions, inserted one by one; a query finds ${foundPerQuery.toFixed(1)}. Processor time, median of ${turns} turns.`,
    rows: [["", "Insert, µs", "× rbush", "Search, µs", "× rbush", "× scan"], ...rows],
  };
}
