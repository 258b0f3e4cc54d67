/** The connections of one thread that wait for something other than their socket. The thread serves the others meanwhile. */

/** While any connection waits, its thread ends a round at least this often. */
export const WAIT_POLL_MS = 10;

export interface Waiter {
  /** Whether what it waits for has come. */
  readonly isReady: boolean;
  /** It has left the list, and may join it again at once. */
  wake(): void;
}

export class WaitList {
  length: number = 0;
  /** It never shrinks, so that a round allocates nothing. */
  private readonly waiters: (Waiter | undefined)[] = [];

  add(waiter: Waiter): void {
    this.waiters[this.length++] = waiter;
  }

  /** Wakes those that are ready, in the order in which they came. */
  wakeReady(): void {
    const { waiters, length } = this;
    let kept = 0;
    for (let nth = 0; nth < this.length; nth++) {
      const waiter = waiters[nth] as Waiter;
      waiters[nth] = undefined;
      // One that has joined during this loop waits for the next round.
      if (nth < length && waiter.isReady) waiter.wake();
      else waiters[kept++] = waiter;
    }
    this.length = kept;
  }
}
