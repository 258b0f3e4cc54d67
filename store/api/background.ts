/**
 * The store's work between requests: the clock, a delayed `flush_all`, the sweep of dead items, and the steps of the
 * change stream's consumers.
 */
import type { Seconds } from "../../base/units.js";
import { unixTime } from "../../base/wall-clock.js";
import { Counter } from "../../metrics/counters.js";
import { LayeredMedium } from "../../pmem/media/layered.js";
import type { Medium } from "../../pmem/medium.js";
import { Root } from "../item/root.js";
import type { StoreParts } from "./parts.js";

export class Background {
  private readonly medium: Medium;

  constructor(private readonly parts: StoreParts) {
    this.medium = parts.items.heap.medium;
  }

  /** Must come before each round of requests. All threads share one clock, which changes only under the write lock. */
  tick(): void {
    const { clock, mutex } = this.parts;
    if (unixTime() !== clock.now) {
      mutex.acquire();
      // Read again under the lock, so that a delayed thread cannot set the clock back.
      clock.now = unixTime();
      mutex.release();
    }
    this.runDueWork();
  }

  /** Use it in place of `tick` when the time does not come from the system's clock. */
  setClock(now: Seconds): void {
    this.parts.clock.now = now;
    this.runDueWork();
  }

  /** Runs one step of a consumer, or frees the dead items of one span. Returns false if there was nothing to do. */
  step(): boolean {
    const { changes, lock, space } = this.parts;
    for (const consumer of changes.consumers) {
      if (!consumer.hasStep) continue;
      lock.forOneStep(() => consumer.hasStep && consumer.step());
      return true;
    }
    if (this.cleanUpConsumers()) return true;
    if (!space.sweeper.hasWork) return false;
    lock.acquire();
    space.sweeper.step();
    lock.release();
    return true;
  }

  /** Records the time in the pool, so that a later start can tell how long the server was down. */
  noteAlive(): void {
    const { now } = this.parts.clock;
    if (this.medium.loadFixed(Root.lastAlive) >>> 0 !== now) this.medium.storeFixed(Root.lastAlive, now);
  }

  /** Adds this thread's cache-line flushes and fences to the shared counters. A plain file has none. */
  publishFlushes(): void {
    const { medium } = this;
    if (!(medium instanceof LayeredMedium)) return;
    this.parts.counters.add(Counter.flushedLines, medium.flushedLines);
    this.parts.counters.add(Counter.fences, medium.fences);
    medium.flushedLines = 0;
    medium.fences = 0;
  }

  /** A thread's last call. */
  close(): void {
    const { changes, lock } = this.parts;
    this.noteAlive();
    for (const consumer of changes.consumers) lock.forOneStep(() => consumer.close());
    changes.sync();
  }

  private runDueWork(): void {
    const { changes, expiryRules, lock, flushAll } = this.parts;
    if (changes.hasConsumers) this.cleanUpConsumers();
    if (!expiryRules.isFlushDue) return;
    lock.acquire();
    flushAll.runIfDue();
    lock.release();
  }

  private cleanUpConsumers(): boolean {
    for (const consumer of this.parts.changes.consumers) if (consumer.cleanUp()) return true;
    return false;
  }
}
