/**
 * The state of CLOCK eviction. It is in the pool, so all threads share it and it survives a restart. Only the sizes of
 * recent writes are each thread's own.
 *
 * The *hand* is the page that eviction looks at next. It goes round the heap once in each *lap*. The *epoch* measures
 * time in bytes written: it advances after each 1/16 of the pool's size, from 1 to 31 and then from 1 again.
 */
import type { Length, Page } from "../../base/units.js";
import { type Geometry, Size, wrapToHeap } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { Root } from "./root.js";
import { Mark } from "./usage-marks.js";
import { WrittenSizes } from "./written-sizes.js";

const enum Epochs {
  perPool = 16,
  /** An item is young in its own epoch and the next six: until at least 3/8 of the pool's size has been written. */
  young = 7,
  /** The same for the largest item: 1/8 of the pool. By then the sizes of recent writes show any change of load. */
  youngMin = 3,
}

export class EvictionClock {
  /** This thread's writes in the last epoch in which it wrote. */
  readonly written: WrittenSizes = new WrittenSizes();
  private readonly unitsPerEpoch: number;
  private epochOfLastWrite: number = 0;

  constructor(
    private readonly medium: Medium,
    private readonly geometry: Geometry,
  ) {
    this.unitsPerEpoch = (geometry.poolBytes / Epochs.perPool / Size.blockMin) | 0;
  }

  get hand(): Page {
    return wrapToHeap(this.geometry, this.medium.loadFixed(Root.clockHand));
  }

  get lap(): number {
    return this.medium.loadFixed(Root.clockLap);
  }

  /** A page beyond the heap starts the next lap. */
  moveHand(page: Page): void {
    if (page >= this.geometry.pageCount) this.medium.storeFixed(Root.clockLap, (this.lap + 1) | 0);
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
    this.written.add(bytes);
    if (this.epoch !== this.epochOfLastWrite) this.startEpoch();
  }

  /**
   * The epochs in which an item of this size counts as young, one bit each. An item above the mean size is young for
   * less long in proportion, or a few large items that nobody reads would fill 3/8 of the pool.
   */
  youngEpochs(bytes: Length): number {
    const young = Math.max(Epochs.youngMin, Epochs.young * Math.min(1, this.written.mean / bytes));
    let epochs = 0;
    for (let age = 0, epoch = this.epoch; age < young; age++, epoch = epoch - 1 || Mark.epochMax) {
      epochs |= 1 << epoch;
    }
    return epochs;
  }

  private startEpoch(): void {
    // A thread's first write says too little about the load.
    if (this.epochOfLastWrite !== 0) this.written.summarize();
    this.epochOfLastWrite = this.epoch;
  }
}
