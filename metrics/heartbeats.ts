/** A worker beats every few seconds, however busy or idle it is. One that has not for this long is stuck. */
const STUCK_AFTER_SECONDS = 10;

/** When each worker was last seen going round its loop. */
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
