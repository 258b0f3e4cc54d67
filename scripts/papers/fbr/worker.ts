/** One thread on a shared tree. It answers each `Task` with the latencies of its searches, in microseconds. */
import { workerData } from "node:worker_threads";
import { poissonGap } from "../harness/random.js";
import { serveTasks } from "../harness/worker-group.js";
import { openSharedTree, type SharedTree, type SharedTreeFixture } from "./shared-tree.js";

export interface Task {
  /** The operations are numbered across the threads. */
  readonly first: number;
  readonly count: number;
  /** Of every `period` operations, this many are inserts, and the rest are searches. */
  readonly inserts: number;
  readonly period: number;
  /** If set, searches arrive at random and queue, and a latency counts from the arrival. */
  readonly meanGapMs?: number;
  /** If set, the thread sleeps between periods. */
  readonly pauseMs?: number;
}

const tree: SharedTree = workerData;
const fixture: SharedTreeFixture = openSharedTree(tree);
const sleepWord: Int32Array = new Int32Array(new SharedArrayBuffer(4));

function work({ first, count, inserts, period, meanGapMs = 0, pauseMs = 0 }: Task): Float64Array {
  const latencies = new Float64Array(count);
  let searches = 0;
  let arrival = performance.now();
  for (let nth = first; nth < first + count; nth++) {
    if (pauseMs > 0 && nth % period === 0) Atomics.wait(sleepWord, 0, 0, pauseMs);
    if (nth % period < inserts) {
      fixture.insertNext();
      continue;
    }
    arrival = meanGapMs > 0 ? arrival + meanGapMs * poissonGap(nth, 0) : performance.now();
    while (performance.now() < arrival);
    fixture.runQuery(tree.queries, nth % tree.queries.count);
    latencies[searches++] = 1000 * (performance.now() - arrival);
  }
  return latencies.subarray(0, searches);
}

serveTasks(work);
