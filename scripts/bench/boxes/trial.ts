/** One turn of one subject, in a process of its own so that none spoils another's compiled code. It prints a `Trial`. */

import { newBox } from "../../../indexes/fbr/box.js";
import { exitWhenWritten } from "../../../server/process/exit.js";
import { type SubjectSpec, subjectOf } from "./subjects.js";
import { clusteredBoxes, readBox, smallQueries } from "./workload.js";

export interface Trial {
  readonly insertMicroseconds: number;
  readonly searchMicroseconds: number;
  /** By the first queries, which every subject answers. */
  readonly foundPerQuery: number;
}

const QUERIES_PER_BOX = 0.2;
/** A linear scan gets no more than these. */
const FIRST_QUERIES = 200;

function microsecondsEach(count: number, work: (nth: number) => void): number {
  const before = process.cpuUsage();
  for (let nth = 0; nth < count; nth++) work(nth);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / count;
}

const spec: SubjectSpec = JSON.parse(process.argv[2]);
const count = Number(process.argv[3]);
const boxes = clusteredBoxes(count);
const queryCount = spec.name === "scan" ? FIRST_QUERIES : Math.max(FIRST_QUERIES, Math.floor(count * QUERIES_PER_BOX));
const queries = smallQueries(boxes, queryCount);
const query = newBox(2);
const subject = await subjectOf(spec, boxes);
let found = 0;
const trial: Trial = {
  insertMicroseconds: microsecondsEach(count, subject.insert),
  searchMicroseconds: microsecondsEach(queryCount, (nth) => {
    const matches = subject.search(readBox(queries, nth, query));
    if (nth < FIRST_QUERIES) found += matches;
  }),
  foundPerQuery: found / FIRST_QUERIES,
};
console.log(JSON.stringify(trial));
await exitWhenWritten();
