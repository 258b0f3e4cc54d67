/**
 * Decides when a reply may leave, for every transport and for the request rings.
 *
 * A reply shows the cache as it was when its request ran, and so does a miss or a refused `add`. So it may leave once every
 * consumer of the change stream has confirmed all changes up to that moment. With `--durability power`, that is once the
 * log is synced. With no consumer it is at once.
 */
import type { ChangeStream, Watermark } from "../../store/changes/change-stream.js";

export class ReplyGate {
  private readonly end: Watermark = [];

  constructor(private readonly changes: ChangeStream) {}

  /** Call it when a client's requests have run. It sets what their replies must wait for. */
  mark(watermark: Watermark): void {
    if (this.changes.hasConsumers) this.changes.markEnd(watermark);
  }

  isOpenFor(watermark: Watermark): boolean {
    return this.changes.hasConfirmed(watermark);
  }

  /** Whether a reply that is made now would have to wait. */
  get isClosed(): boolean {
    this.mark(this.end);
    return !this.isOpenFor(this.end);
  }

  /** Call it once in each round, so that one sync serves all its replies. A direct reader needs it even if there is no reply. */
  sync(): void {
    this.changes.sync();
  }
}
