/**
 * A node of the FBR-tree. An entry is a rectangle and a reference: to a child or, in a leaf, to the box's owner.
 *
 *   │ commit words │ stamp: 64 │ level │ parent │ sibling │ spare │ references × capacity │ rectangles × capacity │
 *
 *   commit words, low bits first   │ splitting │ torn │ version: 7 to 30 │ bitmap of the entries in use │
 *
 * Up to 55 entries have one commit word, and each further word adds 64. The version takes the bits that are left over.
 *
 * - An entry is written while its bit is clear, and counts once the bit is set. It never changes its slot.
 * - A rectangle covers every box beneath it. It grows before an insertion and shrinks after a removal, a coordinate at
 *   a time, so a crash can leave it too large but never too small. Coordinates are doubles, as in the boxes.
 * - A *stamp* is a unique number that orders the children of a node. A node that receives another's entries gets a new,
 *   higher stamp. So entries only move forward in that order, and a search can stop and continue later.
 * - Leaves are at level 0. `parent` is a hint, and `sibling` is for readers during a split; neither is flushed.
 */

import { lowestBit } from "../../base/bits.js";
import { Slice } from "../../base/bytes.js";
import { expectIntact, invariant } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import { type Length, NULL, type Offset, type Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { roundUp, Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { expectNode } from "../bounds.js";
import { Anchor, type Form } from "./anchor.js";
import { type Box, DIMENSIONS_MAX, emptied } from "./box.js";

export const enum State {
  /** Some entries have moved to `sibling`, which the parent may not list yet. */
  splitting = 1,
  /** The words of its bitmap are being changed, one after another. */
  torn = 2,
  version = 4,
}

const enum Capacity {
  min = 6,
  /** This needs five commit words. An intent has no room to log more for two nodes. */
  max = 311,
}

/** No pool is large enough for a tree this high. */
export const LEVELS_MAX = 32;
export const NO_SLOT = -1;

const STATE_MIN_BITS = 9;
const COORDINATE_BYTES: Length = 8;

/** Offsets from the end of the commit words. */
const enum Header {
  stamp = 0,
  level = stamp + 8,
  parent = level + 4,
  sibling = parent + 4,
  /** References change in aligned pairs, so they start on a multiple of 8. */
  bytes = sibling + 8,
}

export class Layout {
  /** The number of 32-bit halves in the commit words, which are read a half at a time. */
  readonly halves: number;
  /** The bits of the flags and the version. The bitmap starts after them. */
  readonly stateBits: number;
  readonly stateMask: number;
  readonly header: Offset;
  readonly references: Offset;
  readonly rectangles: Offset;
  readonly rectangleBytes: Length;
  readonly bytes: Length;

  constructor({ dimensions, capacity }: Form) {
    invariant(Layout.allows({ dimensions, capacity }), "an R-tree has an impossible form");
    this.halves = 2 * Math.ceil((capacity + STATE_MIN_BITS) / 64);
    this.stateBits = Math.min(32, 32 * this.halves - capacity);
    this.stateMask = (-1 >>> (32 - this.stateBits)) | 0;
    this.header = 4 * this.halves;
    this.references = this.header + Header.bytes;
    this.rectangles = roundUp(this.references + 4 * capacity, Size.line) | 0;
    this.rectangleBytes = 2 * dimensions * COORDINATE_BYTES;
    this.bytes = roundUp(this.rectangles + capacity * this.rectangleBytes, Size.line) | 0;
  }

  static allows({ dimensions, capacity }: Form): boolean {
    return dimensions >= 1 && dimensions <= DIMENSIONS_MAX && capacity >= Capacity.min && capacity <= Capacity.max;
  }
}

/** Some of a node's slots. */
export class Slots {
  readonly at: Int32Array;
  count: number = 0;

  /** It has room for every bit of the commit words, because a reader may read a freed node with any bits set. */
  constructor({ halves }: Layout) {
    this.at = new Int32Array(32 * halves);
  }

  push(slot: number): void {
    this.at[this.count++] = slot;
  }

  has(slot: number): boolean {
    const nth = this.at.indexOf(slot);
    return nth >= 0 && nth < this.count;
  }

  /** The slot must be in the list. The others keep their order. */
  remove(slot: number): void {
    const nth = this.at.indexOf(slot);
    this.at.copyWithin(nth, nth + 1, this.count--);
  }
}

/** Reads and writes nodes of given dimensions and capacity. Changes to their commit words go through an `Edit`. */
export class Nodes implements Form {
  readonly dimensions: number;
  readonly capacity: number;
  readonly layout: Layout;
  readonly anchor: Anchor;
  readonly medium: Medium;
  private readonly slots: Slots;
  private readonly slice: Slice = new Slice();

  constructor(
    readonly heap: Heap,
    readonly sizeClass: SizeClass,
    form: Form,
  ) {
    this.dimensions = form.dimensions;
    this.capacity = form.capacity;
    this.layout = new Layout(form);
    this.anchor = new Anchor(heap);
    this.medium = heap.medium;
    this.slots = new Slots(this.layout);
    invariant(this.layout.bytes <= sizeClass.blockBytes, "an R-tree's nodes outgrow their class");
  }

  /** Loads the 32 bits with the flags and the version. No other load is reordered with this one. */
  stateOf(node: Ref): number {
    keepOrder();
    const state = this.medium.load32(node, 0);
    keepOrder();
    return state;
  }

  stampOf(node: Ref): number {
    return this.medium.loadDouble(node, this.stampAt);
  }

  get stampAt(): Offset {
    return this.layout.header + Header.stamp;
  }

  levelOf(node: Ref): number {
    return this.medium.load32(node, this.layout.header + Header.level);
  }

  parentHintOf(node: Ref): Ref {
    return this.medium.load32(node, this.layout.header + Header.parent) as Ref;
  }

  noteParent(node: Ref, parent: Ref): void {
    this.medium.store32(node, this.layout.header + Header.parent, parent);
  }

  siblingOf(node: Ref): Ref {
    return this.medium.load32(node, this.layout.header + Header.sibling) as Ref;
  }

  noteSibling(node: Ref, sibling: Ref): void {
    this.medium.store32(node, this.layout.header + Header.sibling, sibling);
  }

  /** Lists the slots in use, lowest first. */
  slotsOf(node: Ref, slots: Slots): Slots {
    const { halves, stateBits, stateMask } = this.layout;
    const list = slots.at;
    let count = 0;
    for (let half = 0; half < halves; half++) {
      let bits = this.medium.load32(node, 4 * half) & (half === 0 ? ~stateMask : -1);
      for (; bits !== 0; bits &= bits - 1) list[count++] = 32 * half + lowestBit(bits) - stateBits;
    }
    slots.count = count;
    return slots;
  }

  /**
   * Checks that the block is a node at that level, with no bit set beyond its capacity, and returns it. A writer must
   * call this before it changes or frees a node.
   */
  verified(node: Ref, level: number = this.levelOf(node)): Ref {
    expectNode(this.heap, this.sizeClass, node);
    const { halves, stateBits } = this.layout;
    const lastBits = stateBits + this.capacity - 32 * (halves - 1);
    const isWithin = lastBits === 32 || this.medium.load32(node, 4 * (halves - 1)) >>> lastBits === 0;
    const isAtLevel = this.levelOf(node) === level && level >>> 0 < LEVELS_MAX;
    expectIntact(isWithin && isAtLevel, "a node of the tree of boxes is malformed");
    return node;
  }

  /** The verified child of a verified node. */
  childAt(node: Ref, slot: number): Ref {
    return this.verified(this.referenceAt(node, slot), this.levelOf(node) - 1);
  }

  countOf(node: Ref): number {
    return this.slotsOf(node, this.slots).count;
  }

  referenceAt(node: Ref, slot: number): Ref {
    return this.medium.load32(node, this.layout.references + 4 * slot) as Ref;
  }

  slotWith(node: Ref, reference: Ref): number {
    const { at, count } = this.slotsOf(node, this.slots);
    for (let nth = 0; nth < count; nth++) if (this.referenceAt(node, at[nth]) === reference) return at[nth];
    return NO_SLOT;
  }

  /**
   * The rectangles from slot 0 to the last of `slots`, which must be sorted. The slice is valid until the next call.
   */
  rectanglesOf(node: Ref, { at, count }: Slots): Slice {
    const length = count === 0 ? 0 : (at[count - 1] + 1) * this.layout.rectangleBytes;
    return this.medium.borrow(node, this.layout.rectangles, length, this.slice);
  }

  /** Copies a rectangle into `boxes`, from `to` on. */
  readRectangle(node: Ref, slot: number, boxes: Float64Array, to: number = 0): void {
    const { bytes, start } = this.rectangleOf(node, slot);
    for (let nth = 0; nth < 2 * this.dimensions; nth++) boxes[to + nth] = bytes.view.getFloat64(start + 8 * nth, true);
  }

  /** Makes `bounds` the least box that covers the node's entries, and returns it. */
  boundsOf(node: Ref, bounds: Box): Box {
    const { dimensions } = this;
    const slots = this.slotsOf(node, this.slots);
    const { bytes, start } = this.rectanglesOf(node, slots);
    emptied(bounds);
    for (let nth = 0; nth < slots.count; nth++) {
      const at = start + slots.at[nth] * this.layout.rectangleBytes;
      for (let min = 0, max = dimensions; min < dimensions; min++, max++) {
        const low = bytes.view.getFloat64(at + 8 * min, true);
        const high = bytes.view.getFloat64(at + 8 * max, true);
        if (low < bounds[min]) bounds[min] = low;
        if (high > bounds[max]) bounds[max] = high;
      }
    }
    return bounds;
  }

  /** Keeps those of `slots`, which must be in order, whose rectangles overlap or touch `query`. */
  keepMeeting(node: Ref, slots: Slots, query: Box): Slots {
    const { bytes, start } = this.rectanglesOf(node, slots);
    for (let axis = 0; axis < this.dimensions; axis++)
      this.filterByAxis(bytes.view, start + 8 * axis, slots, slots, query[this.dimensions + axis], query[axis]);
    return slots;
  }

  /** Lists in `covering` those of `slots`, which must be in order, whose rectangles cover `box`. */
  listCovering(node: Ref, slots: Slots, box: Box, covering: Slots): Slots {
    const { bytes, start } = this.rectanglesOf(node, slots);
    let from = slots;
    for (let axis = 0; axis < this.dimensions; axis++, from = covering)
      this.filterByAxis(bytes.view, start + 8 * axis, from, covering, box[axis], box[this.dimensions + axis]);
    return covering;
  }

  /** Takes a block for a node and writes its header. An `Edit` writes the commit words. */
  create(level: number, stamp: number): Ref {
    const { medium } = this;
    const { header } = this.layout;
    const node = this.heap.take(this.sizeClass);
    medium.storeDouble(node, header + Header.stamp, stamp);
    medium.store32(node, header + Header.level, level);
    medium.store32(node, header + Header.parent, NULL);
    medium.store32(node, header + Header.sibling, NULL);
    return node;
  }

  /** Takes a block, and writes and flushes a copy of the node in it. */
  copy(node: Ref): Ref {
    const copy = this.heap.take(this.sizeClass);
    const { bytes, start, length } = this.medium.borrow(node, 0, this.layout.bytes, this.slice);
    this.medium.storeBytes(copy, 0, bytes, start, length);
    this.medium.flush(copy, 0, length);
    return copy;
  }

  /** The slot must be free. */
  writeEntry(node: Ref, slot: number, rectangle: Box, reference: Ref): void {
    const at = this.rectangleAt(slot);
    for (let nth = 0; nth < rectangle.length; nth++) this.medium.storeDouble(node, at + 8 * nth, rectangle[nth]);
    this.medium.store32(node, this.layout.references + 4 * slot, reference);
  }

  flushEntry(node: Ref, slot: number): void {
    this.medium.flush(node, this.layout.references + 4 * slot, 4);
    this.medium.flush(node, this.rectangleAt(slot), this.layout.rectangleBytes);
  }

  /** Flushes a new node, whose entries lie below `slotLimit`. */
  flushUpTo(node: Ref, slotLimit: number): void {
    const end: number = this.rectangleAt(slotLimit);
    this.medium.flush(node, 0, end);
  }

  /**
   * It flushes even a rectangle that is large enough, because a killed process may have enlarged it without a flush.
   */
  enlarge(node: Ref, slot: number, box: Box): void {
    const { medium, dimensions } = this;
    const at = this.rectangleAt(slot);
    const { bytes, start } = this.rectangleOf(node, slot);
    for (let min = 0, max = dimensions; min < dimensions; min++, max++) {
      if (box[min] < bytes.view.getFloat64(start + 8 * min, true)) medium.storeDouble(node, at + 8 * min, box[min]);
      if (box[max] > bytes.view.getFloat64(start + 8 * max, true)) medium.storeDouble(node, at + 8 * max, box[max]);
    }
    medium.flush(node, at, this.layout.rectangleBytes);
  }

  /**
   * Shrinks a rectangle to `bounds`, and returns whether it changed. It does not flush, because a rectangle that is too
   * large is still correct.
   */
  shrink(node: Ref, slot: number, bounds: Box): boolean {
    const at = this.rectangleAt(slot);
    const { bytes, start } = this.rectangleOf(node, slot);
    let hasShrunk = false;
    for (let nth = 0; nth < bounds.length; nth++) {
      const present = bytes.view.getFloat64(start + 8 * nth, true);
      if (nth < this.dimensions ? bounds[nth] <= present : bounds[nth] >= present) continue;
      this.medium.storeDouble(node, at + 8 * nth, bounds[nth]);
      hasShrunk = true;
    }
    return hasShrunk;
  }

  /**
   * Keeps the slots whose side on one axis has `low <= lowMax` and `high >= highMin`. It has no branch to mispredict.
   */
  private filterByAxis(view: DataView, axisAt: Offset, from: Slots, to: Slots, lowMax: number, highMin: number): void {
    const { rectangleBytes } = this.layout;
    const { at: given, count } = from;
    const list = to.at;
    let kept = 0;
    for (let nth = 0; nth < count; nth++) {
      const slot = given[nth];
      const at = (axisAt + Math.imul(slot, rectangleBytes)) | 0;
      list[kept] = slot;
      kept += +(view.getFloat64(at, true) <= lowMax) & +(view.getFloat64(at + (rectangleBytes >> 1), true) >= highMin);
    }
    to.count = kept;
  }

  private rectangleOf(node: Ref, slot: number): Slice {
    return this.medium.borrow(node, this.rectangleAt(slot), this.layout.rectangleBytes, this.slice);
  }

  private rectangleAt(slot: number): Offset {
    return this.layout.rectangles + slot * this.layout.rectangleBytes;
  }
}
