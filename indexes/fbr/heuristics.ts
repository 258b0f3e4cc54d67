/**
 * Chooses the child for an insertion, and how to split a node. These choices affect only the speed of searches: the
 * tree is correct with any of them.
 */
import type { Ref } from "../../base/units.js";
import { type Box, cover, emptied, newBox } from "./box.js";
import { type Nodes, Slots } from "./nodes.js";

/** Each side of a split has at least this share, as in the R*-tree. */
export const SPLIT_MIN_SHARE = 0.4;
/** Volumes stay between 10^-280 and 10^280, well within the range of a double. */
const VOLUME_EXPONENT_MAX = 280;

export class Heuristics {
  /**
   * The length of a side is clamped between these two. Otherwise a side of length 0 would make every volume zero, and
   * an infinite side could make it NaN.
   */
  private readonly extentMin: number;
  private readonly extentMax: number;
  /** The entries of the node that is being split: their slots, their rectangles, and an order of them. */
  private readonly slots: Slots;
  private readonly rectangles: Float64Array;
  private readonly order: Int32Array;
  /** For each place in that order, the bounds of the entries from there on. */
  private readonly tails: Box[];
  private readonly head: Box;
  private cut: Cut = new Cut();
  private bestCut: Cut = new Cut();

  constructor(private readonly nodes: Nodes) {
    const { dimensions, capacity } = nodes;
    this.extentMax = 10 ** (VOLUME_EXPONENT_MAX / dimensions);
    this.extentMin = 1 / this.extentMax;
    this.slots = new Slots(nodes.layout);
    this.rectangles = new Float64Array(capacity * 2 * dimensions);
    this.order = new Int32Array(capacity);
    this.tails = Array.from({ length: capacity }, () => newBox(dimensions));
    this.head = newBox(dimensions);
  }

  /**
   * The slot whose rectangle must grow least to cover `box`. In a tie the smallest rectangle wins. `slots` must be
   * sorted.
   */
  leastEnlarged(node: Ref, slots: Slots, box: Box): number {
    // Usually some rectangles need not grow at all, and those are far cheaper to find.
    const covering = this.nodes.listCovering(node, slots, box, this.slots);
    return covering.count === 1 ? covering.at[0] : this.compareGrowth(node, covering.count > 0 ? covering : slots, box);
  }

  private compareGrowth(node: Ref, slots: Slots, box: Box): number {
    const { dimensions, layout } = this.nodes;
    const { bytes, start } = this.nodes.rectanglesOf(node, slots);
    const { view } = bytes;
    let best = 0;
    let bestGrowth = Number.POSITIVE_INFINITY;
    let bestVolume = Number.POSITIVE_INFINITY;
    for (let nth = 0; nth < slots.count; nth++) {
      let at = start + slots.at[nth] * layout.rectangleBytes;
      let volume = 1;
      // The growth is summed axis by axis, because the difference of two large volumes would lose it to rounding.
      let growth = 0;
      for (let axis = 0; axis < dimensions; axis++, at += 8) {
        const low = view.getFloat64(at, true);
        const high = view.getFloat64(at + 8 * dimensions, true);
        const extent = this.clamped(high - low);
        const more = this.positivePart(low - box[axis]) + this.positivePart(box[dimensions + axis] - high);
        growth = growth * (extent + more) + volume * more;
        volume *= extent;
      }
      if (growth > bestGrowth || (growth === bestGrowth && volume >= bestVolume)) continue;
      best = nth;
      bestGrowth = growth;
      bestVolume = volume;
    }
    return slots.at[best];
  }

  /**
   * Chooses the entries that leave a full node. It takes the axis whose cuts have the least sum of margins (side
   * lengths), and on that axis the cut with the least overlap.
   */
  partition(node: Ref, leaving: Slots): Slots {
    const { nodes, slots, order } = this;
    const { count } = nodes.slotsOf(node, slots);
    for (let nth = 0; nth < count; nth++) {
      nodes.readRectangle(node, slots.at[nth], this.rectangles, nth * 2 * nodes.dimensions);
      order[nth] = nth;
    }
    for (let axis = 0; axis < nodes.dimensions; axis++) {
      this.sortAlong(axis, count);
      const cut = this.findBestCut(count);
      if (axis > 0 && !cut.hasBetterAxisThan(this.bestCut)) continue;
      this.cut = this.bestCut;
      this.bestCut = cut;
      leaving.count = 0;
      for (let nth = cut.place; nth < count; nth++) leaving.push(slots.at[order[nth]]);
    }
    return leaving;
  }

  private sortAlong(axis: number, count: number): void {
    const { order, rectangles } = this;
    const { dimensions } = this.nodes;
    for (let sorted = 1; sorted < count; sorted++) {
      const entry = order[sorted];
      const low = rectangles[entry * 2 * dimensions + axis];
      const high = rectangles[entry * 2 * dimensions + dimensions + axis];
      let place = sorted;
      for (; place > 0; place--) {
        const at = order[place - 1] * 2 * dimensions + axis;
        if (rectangles[at] < low || (rectangles[at] === low && rectangles[at + dimensions] <= high)) break;
        order[place] = order[place - 1];
      }
      order[place] = entry;
    }
  }

  /** Finds the best cut of the present order, and sums the margins of all cuts. */
  private findBestCut(count: number): Cut {
    const { order, rectangles, tails, head, cut } = this;
    const least = Math.max(2, Math.floor(count * SPLIT_MIN_SHARE));
    emptied(head);
    for (let place = count - 1; place >= least; place--) {
      cover(head, rectangles, order[place] * head.length);
      if (place <= count - least) cover(emptied(tails[place]), head);
    }
    emptied(head);
    cut.margins = 0;
    for (let place = 1; place <= count - least; place++) {
      cover(head, rectangles, order[place - 1] * head.length);
      if (place < least) continue;
      const tail = tails[place];
      const overlap = this.overlapOf(head, tail);
      const volume = this.overlapOf(head, head) + this.overlapOf(tail, tail);
      cut.margins += this.marginOf(head) + this.marginOf(tail);
      // Of equal cuts, as with identical boxes, the one nearest the middle wins.
      const isTie = overlap === cut.overlap && volume === cut.volume;
      const isBest = place === least || (isTie ? 2 * place <= count : cut.losesTo(overlap, volume));
      if (!isBest) continue;
      cut.place = place;
      cut.overlap = overlap;
      cut.volume = volume;
    }
    return cut;
  }

  private overlapOf(a: Box, b: Box): number {
    const { dimensions } = this.nodes;
    let volume = 1;
    for (let min = 0, max = dimensions; min < dimensions; min++, max++) {
      const extent = Math.min(a[max], b[max]) - Math.max(a[min], b[min]);
      if (extent < 0) return 0;
      volume *= this.clamped(extent);
    }
    return volume;
  }

  private marginOf(box: Box): number {
    const { dimensions } = this.nodes;
    let margin = 0;
    for (let axis = 0; axis < dimensions; axis++) margin += this.clamped(box[dimensions + axis] - box[axis]);
    return margin;
  }

  /** `max(gap, 0)`, up to `extentMax`. It avoids a branch on the sign, which would be mispredicted half the time. */
  private positivePart(gap: number): number {
    const part = (gap + Math.abs(gap)) / 2;
    if (part <= this.extentMax) return part;
    return gap > 0 ? this.extentMax : 0;
  }

  /** A side with both ends at the same infinity has a length of NaN, which is treated like 0. */
  private clamped(extent: number): number {
    if (extent > this.extentMax) return this.extentMax;
    if (extent > this.extentMin) return extent;
    return this.extentMin;
  }
}

/** A division of sorted entries into those before `place` and the rest. */
class Cut {
  place: number = 0;
  overlap: number = Number.POSITIVE_INFINITY;
  volume: number = Number.POSITIVE_INFINITY;
  /** The sum for all cuts along the same axis. */
  margins: number = Number.POSITIVE_INFINITY;

  losesTo(overlap: number, volume: number): boolean {
    return overlap < this.overlap || (overlap === this.overlap && volume < this.volume);
  }

  hasBetterAxisThan(other: Cut): boolean {
    return this.margins === other.margins ? other.losesTo(this.overlap, this.volume) : this.margins < other.margins;
  }
}
