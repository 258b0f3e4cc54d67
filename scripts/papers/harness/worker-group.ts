/** Starts worker threads for an experiment, gives them tasks, and collects their results. */
import { once } from "node:events";
import { type MessagePort, parentPort, Worker } from "node:worker_threads";
import { type Length, MIB } from "../../../base/units.js";
import { isTiny, type Scale } from "./experiment.js";

const THREAD_COUNTS: readonly number[] = [1, 2, 4, 8];
const THREAD_BYTES: Length = 40 * MIB;
export const WORKER_GROUP_BYTES: Length = Math.max(...THREAD_COUNTS) * THREAD_BYTES;

export function threadCounts(scale: Scale): readonly number[] {
  return isTiny(scale) ? THREAD_COUNTS.slice(0, 2) : THREAD_COUNTS;
}

/**
 * Threads that run one module, which gets `setup` as its `workerData` and calls `serveTasks`. They end with the
 * process.
 */
export class WorkerGroup<Task, Result> {
  private constructor(private readonly workers: readonly Worker[]) {}

  static async start<Task, Result>(module: URL, size: number, setup: object): Promise<WorkerGroup<Task, Result>> {
    const workers = Array.from({ length: size }, () => new Worker(module, { workerData: setup }));
    await Promise.all(workers.map((worker) => once(worker, "message")));
    return new WorkerGroup(workers);
  }

  /** Runs the nth task on the nth thread, all at the same time. It rejects if any of them throws. */
  run(tasks: readonly Task[]): Promise<Result[]> {
    return Promise.all(tasks.map((task, nth) => this.runOn(nth, task)));
  }

  async runOn(nth: number, task: Task): Promise<Result> {
    this.workers[nth].postMessage(task);
    return (await once(this.workers[nth], "message"))[0];
  }
}

export function serveTasks<Task, Result>(work: (task: Task) => Result): void {
  const parent = parentPort as MessagePort;
  parent.on("message", (task: Task) => parent.postMessage(work(task)));
  parent.postMessage("ready");
}
