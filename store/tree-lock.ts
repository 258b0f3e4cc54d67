const enum State {
  free,
  held,
  contended,
}

/** A write holds the lock for well under a microsecond, and this many looks take a few. */
const SPINS_MAX = 300;
/** A line to itself. */
const SHARED_BYTES = 64;

/**
 * The one lock that serialises writers. Only the server's threads ever take it, so it lives in the process's memory
 * and dies with the process: no crash leaves it held.
 */
export class TreeLock {
  private readonly word: Int32Array;

  constructor(shared: SharedArrayBuffer) {
    this.word = new Int32Array(shared);
  }

  static share(): SharedArrayBuffer {
    return new SharedArrayBuffer(SHARED_BYTES);
  }

  /** Returns whether it had to wait. */
  acquire(): boolean {
    if (Atomics.compareExchange(this.word, 0, State.free, State.held) === State.free) return false;
    this.wait();
    return true;
  }

  release(): void {
    if (Atomics.exchange(this.word, 0, State.free) === State.contended) Atomics.notify(this.word, 0, 1);
  }

  private wait(): void {
    const word = this.word;
    for (let spins = 0; spins < SPINS_MAX; spins++) {
      if (Atomics.load(word, 0) !== State.free) continue;
      if (Atomics.compareExchange(word, 0, State.free, State.held) === State.free) return;
    }
    while (Atomics.exchange(word, 0, State.contended) !== State.free) Atomics.wait(word, 0, State.contended);
  }
}
