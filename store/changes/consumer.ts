/**
 * What a consumer of the change stream implements. wal/write-ahead-log.ts is one, and open/attach.ts lists them.
 *
 * Each thread has its own instance. Only `accept` is required. The other methods let a consumer slow writers down, do
 * work in steps, and hold replies back. No method that runs under the write lock may wait for a disk or a network.
 */
import type { Change } from "./change.js";

export abstract class ChangeConsumer {
  /** Runs under the lock, just before the change commits. The change before it has committed. */
  abstract accept(change: Change): void;

  /** While this is true, no write starts. */
  get isFull(): boolean {
    return false;
  }

  /** Runs without the lock, and waits until there may be room. The caller then checks `isFull` again. */
  makeRoom(): void {}

  /** Runs after each release of the lock, for the slow part of `accept` or `step`. */
  afterUnlock(): void {}

  /** Whether it has work for `step`, such as a snapshot. If so, an idle thread calls `step`. */
  get hasStep(): boolean {
    return false;
  }

  /** Whether the thread that has just written must call `step` before it goes on. */
  get mustStep(): boolean {
    return false;
  }

  /** Does a bounded piece of work under the lock. */
  step(): void {}

  /** Does a bounded piece of work without the lock. Returns whether there was any. */
  cleanUp(): boolean {
    return false;
  }

  /**
   * The position after the last change that any thread gave it. A reply that is made now waits until this is confirmed.
   */
  get position(): number {
    return 0;
  }

  hasConfirmed(_position: number): boolean {
    return true;
  }

  /** Runs once in each round of requests, without the lock. It makes what was accepted durable, or starts to. */
  sync(): void {}

  /** Runs under the lock, as its thread stops. One more `sync` follows. */
  close(): void {}
}
