/** A key in the form in which a B-tree compares it with entries: a head of 8 bytes, and a length. */
import { Slice, sharedLength } from "../../../base/bytes.js";
import { type Length, NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Medium } from "../../../pmem/medium.js";
import type { Leaves } from "../../index.js";
import { Entry, Max, refIn, tailIn } from "./node.js";
import { isSeparator, separatorKey } from "./separators.js";

/** A head is two big-endian words with this bit flipped, so that signed comparisons give the order of bytes. */
const SIGN: number = 1 << 31;

/** Keys are compared in full only if both are longer than their heads, and the heads are equal. */
export class SearchKey {
  high: number = 0;
  low: number = 0;
  length: Length = 0;
  /** Valid if the key is longer than its head. */
  readonly key: Slice = new Slice();
  /** Where a search of an ordered node ended: the rank of the last entry at or below the key, or -1. */
  rank: number = 0;
  /** What `compare` returns for an equal key. */
  private tie: number = 0;
  private readonly other: Slice = new Slice();

  constructor(
    private readonly medium: Medium,
    private readonly leaves: Leaves,
  ) {}

  get isLong(): boolean {
    return this.length > Max.headBytes;
  }

  setKey({ bytes, start, length }: Slice): this {
    this.key.point(bytes, start, length);
    this.high = wordOf(this.key, 0) ^ SIGN;
    this.low = wordOf(this.key, 4) ^ SIGN;
    this.length = length;
    this.tie = 0;
    return this;
  }

  /** Takes the key of an entry, or of a bound. */
  setToEntry(node: Ref, entry: Offset): this {
    const { medium } = this;
    const tail = tailIn(medium, node, entry);
    this.high = medium.load32(node, entry + Entry.high);
    this.low = medium.load32(node, entry + Entry.low);
    this.length = tail > Max.headBytes ? this.longKey(node, entry, tail, this.key).length : tail;
    this.tie = 0;
    return this;
  }

  /** Like `setToEntry`, but it then compares as lower than that key, and higher than every key below it. */
  setJustBelow(node: Ref, entry: Offset): this {
    this.setToEntry(node, entry).tie = -1;
    return this;
  }

  /** Negative if this key is below the entry's, and positive if it is above. */
  compare(node: Ref, entry: Offset): number {
    const high = this.medium.load32(node, entry + Entry.high);
    if (this.high !== high) return this.high < high ? -1 : 1;
    const low = this.medium.load32(node, entry + Entry.low);
    if (this.low !== low) return this.low < low ? -1 : 1;
    return this.compareTails(node, entry) || this.tie;
  }

  /** Whether the entry of a leaf node has this key. */
  matches(node: Ref, entry: Offset): boolean {
    const { medium } = this;
    if (!this.sharesHead(node, entry) || tailIn(medium, node, entry) !== this.length) return false;
    if (!this.isLong) return true;
    // In the NVTree, a writer may just have cleared the reference.
    const leaf = refIn(medium, node, entry);
    return leaf !== NULL && this.leaves.hasKey(leaf, this.key);
  }

  /** How many bytes of this key a bound needs, to be above the key of a lower entry. */
  lengthAbove(node: Ref, entry: Offset): Length {
    if (!this.isLong || !this.sharesHead(node, entry)) return Math.min(this.length, Max.headBytes);
    const tail = tailIn(this.medium, node, entry);
    return 1 + (tail > Max.headBytes ? this.sharedWith(this.longKey(node, entry, tail, this.other)) : Max.headBytes);
  }

  write(node: Ref, entry: Offset, tail: number, ref: Ref): void {
    const { medium } = this;
    medium.store32(node, entry + Entry.high, this.high);
    medium.store32(node, entry + Entry.low, this.low);
    medium.store32(node, entry + Entry.tail, tail);
    medium.store32(node, entry + Entry.ref, ref);
  }

  private sharesHead(node: Ref, entry: Offset): boolean {
    const { medium } = this;
    return medium.load32(node, entry + Entry.low) === this.low && medium.load32(node, entry + Entry.high) === this.high;
  }

  /** The heads are equal, so a key that has no more than its head is a prefix of the other. */
  private compareTails(node: Ref, entry: Offset): number {
    const { key } = this;
    const tail = tailIn(this.medium, node, entry);
    if (!this.isLong || tail <= Max.headBytes) return this.length - tail;
    const other = this.longKey(node, entry, tail, this.other);
    const shared = this.sharedWith(other);
    if (shared === key.length || shared === other.length) return key.length - other.length;
    return key.bytes.u8[key.start + shared] - other.bytes.u8[other.start + shared];
  }

  private sharedWith(other: Slice): Length {
    const { bytes, start, length } = this.key;
    const rest = Math.min(length, other.length) - Max.headBytes;
    return Max.headBytes + sharedLength(bytes, start + Max.headBytes, other.bytes, other.start + Max.headBytes, rest);
  }

  private longKey(node: Ref, entry: Offset, tail: number, slice: Slice): Slice {
    const { medium } = this;
    return isSeparator(tail) ? separatorKey(medium, tail, slice) : this.leaves.keyOf(refIn(medium, node, entry), slice);
  }
}

function wordOf({ bytes, start, length }: Slice, at: Offset): number {
  if (at + 4 <= length) return bytes.view.getInt32(start + at);
  let word = 0;
  for (let nth = 0; at + nth < length; nth++) word |= bytes.u8[start + at + nth] << (24 - 8 * nth);
  return word;
}
