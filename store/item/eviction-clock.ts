/**
 * The state of CLOCK eviction. It is in the pool, so all threads share it and it survives a restart.
 *
 * The *hand* is the page that eviction looks at next. It goes round the heap. The *epoch* measures time in bytes
 * written: it advances after each 1/16 of the pool's size, from 1 to 31 and then from 1 again.
 */
import type { Length, Page } from "../../base/units.js";
import { type Geometry, Size, wrapToHeap } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { Root } from "./root.js";
import { Mark } from "./usage-marks.js";

const enum Epochs {
  perPool = 16,
  /** An item is young in its own epoch and the next six: until at least 3/8 of the pool's size has been written. */
  young = 7,
}

export class EvictionClock {
  private readonly unitsPerEpoch: number;

  constructor(
    private readonly medium: Medium,
    private readonly geometry: Geometry,
  ) {
    this.unitsPerEpoch = (geometry.poolBytes / Epochs.perPool / Size.blockMin) | 0;
  }

  get hand(): Page {
    return wrapToHeap(this.geometry, this.medium.loadFixed(Root.clockHand));
  }

  moveHand(page: Page): void {
    this.medium.storeFixed(Root.clockHand, page);
  }

  get epoch(): number {
    return this.medium.loadFixed(Root.epoch) & Mark.epochMax || 1;
  }

  noteWritten(bytes: Length): void {
    const units = this.medium.loadFixed(Root.unitsInEpoch) + ((bytes + Size.blockMin - 1) >> Size.blockMinShift);
    const isOver = units >>> 0 >= this.unitsPerEpoch;
    this.medium.storeFixed(Root.unitsInEpoch, isOver ? 0 : units);
    if (isOver) this.medium.storeFixed(Root.epoch, this.epoch + 1);
  }

  /** The epochs that count as young, one bit each. */
  youngEpochs(): number {
    let epochs = 0;
    for (let age = 0, epoch = this.epoch; age < Epochs.young; age++, epoch = epoch - 1 || Mark.epochMax) {
      epochs |= 1 << epoch;
    }
    return epochs;
  }
}
