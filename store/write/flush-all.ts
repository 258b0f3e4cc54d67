/**
 * `flush_all`, in constant time: it raises the pool's flush mark, below which every serial is dead, and the sweeper
 * frees the items later. The caller holds the write lock.
 */
import { BASE, type Seconds } from "../../base/units.js";
import { type Medium, persist32, persistCount } from "../../pmem/medium.js";
import type { ChangeStream } from "../changes/change-stream.js";
import { type ExpiryRules, LONG_AGO } from "../item/expiry.js";
import { NEVER } from "../item/item.js";
import { Root } from "../item/root.js";
import type { Serials } from "../item/serials.js";
import type { Sweeper } from "../space/sweeper.js";

export class FlushAll {
  constructor(
    private readonly medium: Medium,
    private readonly expiryRules: ExpiryRules,
    private readonly serials: Serials,
    private readonly sweeper: Sweeper,
    private readonly changes: ChangeStream,
  ) {}

  /** Kills the items that exist when `deadline` comes. It replaces any earlier deadline, as in memcached. */
  at(deadline: Seconds): void {
    const { now, isFlushDue } = this.expiryRules;
    if (deadline <= now || isFlushDue) this.killAll();
    if (deadline > now) this.setDeadline(deadline);
  }

  runIfDue(): void {
    if (this.expiryRules.isFlushDue) this.killAll();
  }

  private killAll(): void {
    const { medium, expiryRules } = this;
    this.sweeper.startFlushRound();
    const mark = this.serials.take();
    // A delayed `flush_all` is made due first. If a crash comes between the mark and the deadline, the next start then
    // finishes it.
    if (expiryRules.flushDeadline !== NEVER && !expiryRules.isFlushDue) this.setDeadline(LONG_AGO);
    this.changes.flushAll(mark, expiryRules.flushDeadline);
    persistCount(medium, BASE, Root.flushMark, mark);
    medium.storeDouble(BASE, Root.flushMarkCopy, mark);
    if (expiryRules.flushDeadline !== NEVER) this.setDeadline(NEVER);
  }

  private setDeadline(deadline: Seconds): void {
    this.changes.flushAll(this.medium.loadDouble(BASE, Root.flushMark), deadline);
    persist32(this.medium, BASE, Root.flushDeadline, deadline | 0);
  }
}
