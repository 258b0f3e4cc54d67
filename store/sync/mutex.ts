/**
 * A lock between the threads of one process. It lives in the process's memory, so no crash leaves it held. The writers
 * share one, and the write-ahead log has three more.
 */
const enum State {
  free,
  held,
  contended,
}

const enum Word {
  neverChanges = 1,
}

/** A write holds the lock for about a microsecond, and this many spins take a few. A batch of writes takes longer. */
const SPINS_MAX = 300;
const YIELD_MS = 0.2;
/** A whole cache line, so that no other data shares it. */
const SHARED_BYTES = 64;

export class Mutex {
  private readonly word: Int32Array;

  constructor(shared: SharedArrayBuffer) {
    this.word = new Int32Array(shared);
  }

  static share(): SharedArrayBuffer {
    return new SharedArrayBuffer(SHARED_BYTES);
  }

  get isHeld(): boolean {
    return Atomics.load(this.word, 0) !== State.free;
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

  /**
   * Runs one step of a long job under the lock, and then yields. Otherwise the job would take the lock again before a
   * sleeping thread had woken.
   */
  forOneStep<Result>(step: () => Result): Result {
    this.acquire();
    const result = step();
    this.releaseAndYield();
    return result;
  }

  /** Releases the lock, and gives a thread that was asleep on it the time to wake. */
  releaseAndYield(): void {
    if (Atomics.exchange(this.word, 0, State.free) === State.contended && Atomics.notify(this.word, 0, 1) > 0) {
      Atomics.wait(this.word, Word.neverChanges, 0, YIELD_MS);
    }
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
