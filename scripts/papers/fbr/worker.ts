/** One thread on a shared tree. For each `Shift`, it answers with the latencies of its searches in microseconds. */
import { workerData } from "node:worker_threads";
import { poissonGap } from "../harness/chance.js";
import { serve } from "../harness/crew.js";
import { open, type SharedRig, type SharedTree } from "./shared-tree.js";

export interface Shift {
  /** The operations are numbered across the threads. */
  readonly first: number;
  readonly count: number;
  /** The first so many of every `period` operations are inserts, and the rest are searches. */
  readonly inserts: number;
  readonly period: number;
  /** With this, searches arrive at random and queue, and a latency counts from the arrival. */
  readonly meanGapMs?: number;
  /** With this, the thread sleeps between periods. */
  readonly pauseMs?: number;
}

const tree: SharedTree = workerData;
const rig: SharedRig = open(tree);
const neverChanges: Int32Array = new Int32Array(new SharedArrayBuffer(4));

function work({ first, count, inserts, period, meanGapMs = 0, pauseMs = 0 }: Shift): Float64Array {
  const latencies = new Float64Array(count);
  let searches = 0;
  let arrival = performance.now();
  for (let nth = first; nth < first + count; nth++) {
    if (pauseMs > 0 && nth % period === 0) Atomics.wait(neverChanges, 0, 0, pauseMs);
    if (nth % period < inserts) {
      rig.insertNext();
      continue;
    }
    arrival = meanGapMs > 0 ? arrival + meanGapMs * poissonGap(nth, 0) : performance.now();
    while (performance.now() < arrival);
    rig.ask(tree.queries, nth % tree.queries.count);
    latencies[searches++] = 1000 * (performance.now() - arrival);
  }
  return latencies.subarray(0, searches);
}

serve(work);
