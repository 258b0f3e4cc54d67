/** Finds stuck workers. Each worker regularly records the time, in memory that all threads share. */
/** A worker records the time every few seconds, busy or idle. After this long without that, it counts as stuck. */
const STUCK_AFTER_SECONDS = 10;

export class Heartbeats {
  private readonly seconds: Int32Array;

  constructor(shared: SharedArrayBuffer) {
    this.seconds = new Int32Array(shared);
  }

  static share(workers: number): SharedArrayBuffer {
    return new SharedArrayBuffer(workers * Int32Array.BYTES_PER_ELEMENT);
  }

  beat(worker: number): void {
    Atomics.store(this.seconds, worker, process.uptime());
  }

  stuckWorkers(uptime: number = process.uptime()): number {
    return this.seconds.filter((beat) => uptime - beat > STUCK_AFTER_SECONDS).length;
  }
}
