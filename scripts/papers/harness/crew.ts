import { once } from "node:events";
import { type MessagePort, parentPort, Worker } from "node:worker_threads";
import { type Length, MIB } from "../../../pmem/units.js";
import { isTiny, type Scale } from "./experiment.js";

const THREAD_COUNTS: readonly number[] = [1, 2, 4, 8];
const THREAD_BYTES: Length = 40 * MIB;
export const CREW_BYTES: Length = Math.max(...THREAD_COUNTS) * THREAD_BYTES;

export function threadCounts(scale: Scale): readonly number[] {
  return isTiny(scale) ? THREAD_COUNTS.slice(0, 2) : THREAD_COUNTS;
}

/** Threads that run one module, which gets `setup` as its `workerData` and calls `serve`. They end with the process. */
export class Crew<Shift, Report> {
  private constructor(private readonly workers: readonly Worker[]) {}

  static async start<Shift, Report>(module: URL, size: number, setup: object): Promise<Crew<Shift, Report>> {
    const workers = Array.from({ length: size }, () => new Worker(module, { workerData: setup }));
    await Promise.all(workers.map((worker) => once(worker, "message")));
    return new Crew(workers);
  }

  /** Gives each of the first threads a shift, at once. An error in any of them rejects. */
  work(shifts: readonly Shift[]): Promise<Report[]> {
    return Promise.all(shifts.map((shift, nth) => this.workAlone(nth, shift)));
  }

  async workAlone(nth: number, shift: Shift): Promise<Report> {
    this.workers[nth].postMessage(shift);
    return (await once(this.workers[nth], "message"))[0];
  }
}

export function serve<Shift, Report>(work: (shift: Shift) => Report): void {
  const parent = parentPort as MessagePort;
  parent.on("message", (shift: Shift) => parent.postMessage(work(shift)));
  parent.postMessage("ready");
}
