/** Builds a change to one node of the FBR-tree, and adds it to the heap's operation. */
import { lowestBit } from "../../base/bits.js";
import { invariant } from "../../base/errors.js";
import { NULL, type Offset, type Ref } from "../../base/units.js";
import { type Box, newBox } from "./box.js";
import { NO_SLOT, type Nodes, State } from "./nodes.js";

const stampBits: Float64Array = new Float64Array(1);
const stampHalves: Int32Array = new Int32Array(stampBits.buffer);

/**
 * Entries are written to free slots at once, but stay invisible until the commit words change. The new commit words are
 * built in this thread's memory, and `stage` adds them to the heap's operation.
 */
export class Edit {
  node: Ref = NULL;
  private isNew: boolean = false;
  private lastSlot: number = NO_SLOT;
  private readonly before: Int32Array;
  private readonly after: Int32Array;
  private readonly rectangle: Box;

  constructor(private readonly nodes: Nodes) {
    this.before = new Int32Array(nodes.layout.halves);
    this.after = new Int32Array(nodes.layout.halves);
    this.rectangle = newBox(nodes.dimensions);
  }

  of(node: Ref): this {
    const { before, after } = this;
    for (let half = 0; half < before.length; half++)
      before[half] = after[half] = this.nodes.medium.load32(node, 4 * half);
    this.node = node;
    this.isNew = false;
    return this;
  }

  /** Starts on an empty node, which `complete` finishes. */
  ofNew(level: number, stamp: number = this.nodes.anchor.takeStamp()): this {
    this.before.fill(0);
    this.after.fill(0);
    this.node = this.nodes.create(level, stamp);
    this.isNew = true;
    this.lastSlot = NO_SLOT;
    return this;
  }

  add(rectangle: Box, reference: Ref, slot: number = this.freeSlot()): void {
    const bit = slot + this.nodes.layout.stateBits;
    this.nodes.writeEntry(this.node, slot, rectangle, reference);
    if (!this.isNew) this.nodes.flushEntry(this.node, slot);
    this.after[bit >> 5] |= 1 << bit;
    this.lastSlot = Math.max(this.lastSlot, slot);
  }

  addCopy(from: Ref, fromSlot: number, slot: number = this.freeSlot()): void {
    this.nodes.readRectangle(from, fromSlot, this.rectangle);
    this.add(this.rectangle, this.nodes.referenceAt(from, fromSlot), slot);
  }

  drop(slot: number): void {
    const bit = slot + this.nodes.layout.stateBits;
    this.after[bit >> 5] &= ~(1 << bit);
  }

  /** Stages another reference for an entry. A call of `stage` must follow, so that readers see a new version. */
  redirect(slot: number, reference: Ref): void {
    const { nodes, node } = this;
    const even = slot & ~1;
    const low = slot === even ? reference : nodes.referenceAt(node, even);
    const high = slot === even ? nodes.referenceAt(node, even + 1) : reference;
    nodes.heap.stageWord(node, nodes.layout.references + 4 * even, low, high);
  }

  /** Stages a new stamp, which puts the node after its siblings. */
  restamp(): void {
    stampBits[0] = this.nodes.anchor.takeStamp();
    this.nodes.heap.stageWord(this.node, this.nodes.stampAt, stampHalves[0], stampHalves[1]);
  }

  /** Writes and flushes the new node, and returns it. */
  complete(): Ref {
    const { nodes, node, after } = this;
    for (let half = 0; half < after.length; half++) nodes.medium.store32(node, 4 * half, after[half]);
    nodes.flushUpTo(node, this.lastSlot + 1);
    return node;
  }

  /**
   * Stages the new bitmap, with the next version and these flags. If words after the first change too, the order is:
   * the first word with the `torn` flag, then the others, then the first word without that flag.
   */
  stage(flags: State | 0 = 0): void {
    const { before, after } = this;
    let isTorn = false;
    for (let half = 2; half < after.length; half += 2) {
      if (before[half] === after[half] && before[half + 1] === after[half + 1]) continue;
      if (!isTorn) this.stageWord(0, this.withNextVersion(before[0], State.torn), before[1]);
      isTorn = true;
      this.stageWord(half, after[half], after[half + 1]);
    }
    after[0] = this.withNextVersion(after[0], flags);
    this.stageWord(0, after[0], after[1]);
  }

  private stageWord(half: number, low: number, high: number): void {
    this.nodes.heap.stageWord(this.node, (4 * half) as Offset, low, high);
    this.before[half] = low;
    this.before[half + 1] = high;
  }

  /** Keeps the bitmap bits of `half`, and adds the flags and the version after the last one staged. */
  private withNextVersion(half: number, flags: State | 0): number {
    const { stateMask } = this.nodes.layout;
    return (half & ~stateMask) | (((this.before[0] & -State.version) + State.version) & stateMask) | flags;
  }

  /** A slot that this edit drops is still in use until the commit. */
  private freeSlot(): number {
    const { stateBits, stateMask } = this.nodes.layout;
    let half = 0;
    let used = this.before[0] | this.after[0] | stateMask;
    while (used === -1 && ++half < this.after.length) used = this.before[half] | this.after[half];
    const slot = 32 * half + lowestBit(~used) - stateBits;
    invariant(used !== -1 && slot < this.nodes.capacity, "an entry is added to a full node");
    return slot;
  }
}
