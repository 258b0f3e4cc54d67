/**
 * The one place through which every change to the cache leaves the store. Changes are emitted under the write lock, so
 * all consumers see them in the order in which they commit. With no consumer, a change costs one branch.
 */
import type { Slice } from "../../base/bytes.js";
import type { Length, Ref, Seconds } from "../../base/units.js";
import type { Medium } from "../../pmem/medium.js";
import type { Item } from "../item/item.js";
import { Change, ChangeKind } from "./change.js";
import type { ChangeConsumer } from "./consumer.js";

/** A point in the stream: one position for each consumer. */
export type Watermark = number[];

export class ChangeStream {
  readonly hasConsumers: boolean;
  private readonly change: Change = new Change();

  constructor(
    private readonly medium: Medium,
    readonly consumers: readonly ChangeConsumer[],
  ) {
    this.hasConsumers = consumers.length > 0;
  }

  put(key: Slice, block: Ref, bytes: Length): void {
    if (this.hasConsumers) this.emitItem(ChangeKind.put, key, block, bytes);
  }

  remove(key: Slice): void {
    if (this.hasConsumers) this.emit(ChangeKind.remove, key);
  }

  touch(key: Slice, expiry: Seconds): void {
    if (!this.hasConsumers) return;
    this.change.expiry = expiry;
    this.emit(ChangeKind.touch, key);
  }

  claim(item: Item): void {
    if (this.hasConsumers) this.emitItem(ChangeKind.claim, item.key, item.ref, item.bytes);
  }

  removeBox(key: Slice): void {
    if (this.hasConsumers) this.emit(ChangeKind.removeBox, key);
  }

  flushAll(flushMark: number, flushDeadline: Seconds): void {
    if (!this.hasConsumers) return;
    this.change.flushMark = flushMark;
    this.change.flushDeadline = flushDeadline;
    this.emit(ChangeKind.flushAll, this.change.key);
  }

  move(item: Item): void {
    if (this.hasConsumers) this.emitItem(ChangeKind.move, item.key, item.ref, item.bytes);
  }

  /** Sets `watermark` to the end of the stream. */
  markEnd(watermark: Watermark): void {
    const { consumers } = this;
    for (let nth = 0; nth < consumers.length; nth++) watermark[nth] = consumers[nth].position;
  }

  /** Whether every consumer has confirmed the changes up to `watermark`. An empty watermark is always confirmed. */
  hasConfirmed(watermark: Watermark): boolean {
    for (let nth = 0; nth < watermark.length; nth++)
      if (!this.consumers[nth].hasConfirmed(watermark[nth])) return false;
    return true;
  }

  sync(): void {
    const { consumers } = this;
    for (let nth = 0; nth < consumers.length; nth++) consumers[nth].sync();
  }

  private emitItem(kind: ChangeKind, key: Slice, block: Ref, bytes: Length): void {
    this.medium.borrow(block, 0, bytes, this.change.item);
    this.emit(kind, key);
  }

  private emit(kind: ChangeKind, key: Slice): void {
    const { change, consumers } = this;
    change.kind = kind;
    change.key = key;
    for (let nth = 0; nth < consumers.length; nth++) consumers[nth].accept(change);
  }
}
