/**
 * The three tables of the paper's figure 6, which persist a split as it describes: with no record of the change, by
 * rewriting the directory's entries from right to left. They only grow, and as in the paper, a crash can leak a
 * segment.
 */

import { invariant } from "../../../base/errors.js";
import { NULL, type Offset, type Ref } from "../../../base/units.js";
import { type Parts, USUAL_PARTS } from "../../../indexes/cceh/cceh.js";
import { Directory, Entry, entryAt } from "../../../indexes/cceh/directory.js";
import { firstHash, topBits } from "../../../indexes/cceh/hash.js";
import { type Home, Segments, Slot } from "../../../indexes/cceh/segments.js";
import { Size } from "../../../pmem/layout.js";

/** CCEH(MSB), CCEH(LSB) and EXTH(LSB). */
export const VARIANTS = ["top bits", "low bits", "plain extendible"] as const;
export type Variant = (typeof VARIANTS)[number];

export const PARTS: Record<Variant, Parts> = {
  "top bits": { ...USUAL_PARTS, directory: (heap) => new OrderedDirectory(heap) },
  "low bits": { ...USUAL_PARTS, directory: (heap) => new LowBitsDirectory(heap) },
  "plain extendible": {
    directory: (heap) => new LowBitsDirectory(heap),
    segments: (heap, { segmentBytes }) =>
      new PlainBuckets(heap, { segmentBytes, probeLines: segmentBytes / Size.line }),
  },
};

/** A segment's leftmost entry changes last, and so commits its split. */
export class OrderedDirectory extends Directory {
  /** There is a fence after each entry, and a flush whenever the next lies in another line. */
  override change(hash: number, depth: number, first: Ref, second: Ref): void {
    invariant(second !== NULL, "the paper's directory only splits");
    const { medium, block, globalDepth } = this;
    const count = 1 << (globalDepth - depth);
    const leftmost = topBits(hash, depth) * count;
    this.heap.commitWithoutWord();
    for (let nth = count - 1; nth >= 0; nth--) {
      const at = this.entryOf(leftmost + nth, globalDepth);
      medium.commit64(block, at, 2 * nth < count ? first : second, depth + 1);
      if (nth === 0 || (at ^ this.entryOf(leftmost + nth - 1, globalDepth)) >= Size.line)
        medium.flush(block, at, Entry.bytes);
      medium.fence();
    }
  }

  /**
   * Walks the whole directory, and makes each segment's entries equal to its leftmost one. Returns how many it changed.
   */
  recover(): number {
    const { medium, block, globalDepth } = this;
    let repaired = 0;
    for (let prefix = 0; prefix < 1 << globalDepth; ) {
      const leftmost = this.entryOf(prefix, globalDepth);
      const segment = medium.load32(block, leftmost + Entry.segment);
      const depth = medium.load32(block, leftmost + Entry.depth);
      const end = prefix + (1 << (globalDepth - depth));
      while (++prefix < end) {
        const at = this.entryOf(prefix, globalDepth);
        if (medium.load32(block, at + Entry.depth) === depth) continue;
        medium.commit64(block, at, segment, depth);
        medium.flush(block, at, Entry.bytes);
        repaired++;
      }
    }
    medium.fence();
    return repaired;
  }

  private entryOf(prefix: number, globalDepth: number): Offset {
    return entryAt(this.indexOf(firstHash(prefix, globalDepth), globalDepth));
  }
}

/**
 * Indexes the directory by the low bits of the bit-reversed hash, which is an equally good hash. Those are the top bits
 * of the original, so the segments need no change. Only their entries move: they lie a fixed stride apart, and the
 * second half of a doubled directory repeats the first.
 */
class LowBitsDirectory extends OrderedDirectory {
  protected override indexOf(hash: number, globalDepth: number): number {
    return reversed(hash) & ((1 << globalDepth) - 1);
  }

  protected override firstHashAt(index: number): number {
    return reversed(index);
  }
}

/** A block is one bucket, which is searched from its start. */
class PlainBuckets extends Segments {
  override probe(_hash: number, nth: number): Offset {
    return nth * Slot.bytes;
  }

  /** It packs the keys, and flushes only their lines: the paper's blocks come zeroed from the allocator. */
  override build(from: Home | undefined): Ref {
    const { medium } = this;
    const bucket = this.heap.take(this.heap.classes.nodes[0]);
    let end = 0;
    for (let slot = 0; from !== undefined && slot < this.bytes; slot += Slot.bytes) {
      if (!this.isLive(from, slot)) continue;
      medium.store32(bucket, end + Slot.hash, this.hashAt(from.segment, slot));
      medium.store32(bucket, end + Slot.leaf, this.leafAt(from.segment, slot));
      end += Slot.bytes;
    }
    medium.flush(bucket, 0, end);
    for (; end < this.bytes; end += Slot.bytes) medium.store32(bucket, end + Slot.leaf, NULL);
    return bucket;
  }
}

function reversed(word: number): number {
  let bits = ((word >>> 1) & 0x55555555) | ((word & 0x55555555) << 1);
  bits = ((bits >>> 2) & 0x33333333) | ((bits & 0x33333333) << 2);
  bits = ((bits >>> 4) & 0x0f0f0f0f) | ((bits & 0x0f0f0f0f) << 4);
  return (bits << 24) | ((bits & 0xff00) << 8) | ((bits >>> 8) & 0xff00) | (bits >>> 24);
}
