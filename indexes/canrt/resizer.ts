/**
 * Splits and merges the nodes of a CANRT. Each change builds new copies of the nodes that it affects (the paper's
 * *shadow*), and switches to them with one store into the slot above. Readers continue in the old nodes meanwhile, and
 * a crash leaves either the old shape or the new.
 *
 * Each change works at the end of a path that the caller has just followed.
 */

import { bitCount } from "../../base/bits.js";
import { Slice, sharedLength } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import type { Length, Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { Leaves } from "../index.js";
import type { Child } from "../radix/child.js";
import { Data, type DataNodes, type Entry } from "./data-nodes.js";
import type { Path } from "./path.js";
import {
  branchOf,
  bytesOf,
  type DecodedNode,
  dataChild,
  dataNodeOf,
  END,
  LAST_SYMBOL,
  lastOf,
  type PrefixNodes,
  type Range,
  slotOf,
  symbolAt,
} from "./prefix-nodes.js";

/** A placeholder for a prefix node that is not built yet, while the size of its parent is computed. */
const UNBUILT: Child = 1;

const symbolCounts: Uint8Array = new Uint8Array(LAST_SYMBOL - END + 1);

export class Resizer {
  private readonly key: Slice = new Slice();

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    private readonly dataNodes: DataNodes,
    private readonly prefixNodes: PrefixNodes,
  ) {}

  /** Splits the full data node in two, at the first position where its keys differ. */
  split(path: Path): Shortage | undefined {
    const entries = this.dataNodes.read(dataNodeOf(path.end));
    // This loop only prefetches the keys. No branch depends on them, so their cache misses overlap.
    for (const { leaf } of entries) this.leaves.keyOf(leaf, this.key);
    const prefix = this.commonPrefix(entries);
    const symbols = entries.map(({ leaf }) => symbolAt(this.leaves.keyOf(leaf, this.key), prefix.length));
    const cut = medianCut(symbols);
    expectIntact(cut !== END, "a data node holds a key twice");
    const halves = (first: number): Range[] => [
      { first, child: dataChild(this.dataNodes.build(entries.filter((_, nth) => symbols[nth] < cut))) },
      { first: cut, child: dataChild(this.dataNodes.build(entries.filter((_, nth) => symbols[nth] >= cut))) },
    ];
    const isWider = path.last > 0 && prefix.length === branchOf(this.heap.medium, path.node(path.last));
    const shortage = this.heap.request(this.dataNodes.sizeClass, Data.bytes, 2);
    return shortage ?? (isWider ? this.addWidth(path, halves) : this.addHeight(path, prefix, halves));
  }

  /** Reserves the prefix node that `fork` needs. */
  prepareFork(position: number): Shortage | undefined {
    // It has three ranges, or two if the old prefix continues with `LAST_SYMBOL`.
    return this.request(slotOf(2) + position) ?? this.request(slotOf(3) + position);
  }

  /**
   * A key differs from a prefix at `position`, so a prefix node goes there, with the key's new data node on one side:
   *
   *   parent ─→ "abcd"    ⇒    parent ─→ "ab" ─[…b]→ none
   *                                           ├─[c]─→ "abcd"
   *                                           └[d…]─→ data
   */
  fork(path: Path, position: number, key: Slice, data: Ref): void {
    const { prefixNodes } = this;
    const level = path.levelAbove(position);
    const old = path.node(level + 1);
    const prefix = prefixNodes.prefixOf(old).toBuffer();
    expectIntact(position < prefix.length, "a prefix node hangs from the wrong range");
    const ranges = around(END, LAST_SYMBOL, prefix[position], old);
    const side = symbolAt(key, position) < prefix[position] ? 0 : ranges.length - 1;
    ranges[side] = { first: ranges[side].first, child: dataChild(data) };
    path.commit(level, prefixNodes.build({ prefix: prefix.subarray(0, position), ranges }));
  }

  /** Frees the data node, and its parent if that is left with one child. It needs no room. */
  drop(path: Path): void {
    this.dataNodes.free(dataNodeOf(path.end));
    const others =
      path.last === 0 ? [] : this.parent(path).ranges.filter(({ child }) => child !== 0 && child !== path.end);
    if (others.length === 1) this.replaceParent(path, others[0].child);
    else path.commit(path.last, 0);
  }

  /** Merges the data node with a neighbour, if together they have at most `entriesMax` keys and the heap has room. */
  merge(path: Path, entriesMax: number): void {
    const { heap, dataNodes } = this;
    if (path.last === 0) return;
    const { prefix, ranges } = this.parent(path);
    const countOf = (child: Child): number => bitCount(dataNodes.bitmapOf(dataNodeOf(child)));
    const used = ranges.filter(({ child }) => child !== 0);
    const own = used.findIndex(({ child }) => child === path.end);
    const other = [own - 1, own + 1].find(
      (nth) => used[nth]?.child < 0 && countOf(used[nth].child) + countOf(path.end) <= entriesMax,
    );
    if (other === undefined) return;
    const [low, high] = other < own ? [used[other], used[own]] : [used[own], used[other]];
    const joined = (child: Child): DecodedNode => ({
      prefix,
      ranges: withoutEmptyRanges(
        ranges.toSpliced(ranges.indexOf(low), ranges.indexOf(high) - ranges.indexOf(low) + 1, {
          first: low.first,
          child,
        }),
      ),
    });
    if (!heap.reserve(dataNodes.sizeClass, Data.bytes) || (used.length > 2 && this.request(bytesOf(joined(path.end)))))
      return;
    expectIntact(low.child !== high.child, "two ranges have one data node");
    const pair = [low, high].map(({ child }) => dataNodeOf(child));
    const child = dataChild(dataNodes.build(pair.flatMap((node): Entry[] => dataNodes.read(node))));
    for (const node of pair) dataNodes.free(node);
    this.replaceParent(path, used.length === 2 ? child : this.prefixNodes.build(joined(child)));
  }

  /**
   * The keys differ at the parent's own branch, so the parent gets one more range:
   *
   *   "ab" ─[a…z]→ full    ⇒    "ab" ─[a…m]→ half
   *                                  └[n…z]→ half
   */
  private addWidth(path: Path, halves: (first: number) => Range[]): Shortage | undefined {
    const parent = this.parent(path);
    const shortage = this.request(bytesOf(parent) + 4);
    if (shortage !== undefined) return shortage;
    const own = path.range(path.last);
    const [low, high] = halves(parent.ranges[own].first);
    expectIntact(
      low.first < high.first && high.first <= lastOf(parent.ranges, own),
      "a key does not lead to its entry",
    );
    const ranges = parent.ranges.toSpliced(own, 1, low, high);
    this.dataNodes.free(dataNodeOf(path.end));
    this.replaceParent(path, this.prefixNodes.build({ prefix: parent.prefix, ranges }));
    return undefined;
  }

  /**
   * The keys agree beyond the parent's branch, so they get a prefix node of their own, in a range of one symbol:
   *
   *   "ab" ─[a…z]→ full    ⇒    "ab" ─[a…b]→ none
   *                                  ├─[c]──→ "abcd" ─[…m]→ half
   *                                  │               └[n…]→ half
   *                                  └[d…z]→ none
   */
  private addHeight(path: Path, prefix: Buffer, halves: (first: number) => Range[]): Shortage | undefined {
    const { prefixNodes } = this;
    const bytes = slotOf(2) + prefix.length;
    const parentBytes = path.last === 0 ? 0 : bytesOf(this.narrowed(path, prefix, UNBUILT));
    const shortage = parentBytes === 0 ? this.request(bytes) : this.requestBoth(bytes, parentBytes);
    if (shortage !== undefined) return shortage;
    const node = prefixNodes.build({ prefix, ranges: halves(END) });
    this.dataNodes.free(dataNodeOf(path.end));
    if (path.last === 0) path.commit(0, node);
    else this.replaceParent(path, prefixNodes.build(this.narrowed(path, prefix, node)));
    return undefined;
  }

  private commonPrefix(entries: readonly Entry[]): Buffer {
    const prefix = this.leaves.keyOf(entries[0].leaf, new Slice());
    for (const { leaf } of entries) {
      const { bytes, start, length } = this.leaves.keyOf(leaf, this.key);
      prefix.length = sharedLength(prefix.bytes, prefix.start, bytes, start, Math.min(prefix.length, length));
    }
    return prefix.toBuffer();
  }

  private narrowed(path: Path, childPrefix: Buffer, child: Child): DecodedNode {
    const { prefix, ranges } = this.parent(path);
    const own = path.range(path.last);
    const symbol = childPrefix[prefix.length];
    expectIntact(symbol >= ranges[own].first && symbol <= lastOf(ranges, own), "a key does not lead to its entry");
    const pieces = around(ranges[own].first, lastOf(ranges, own), symbol, child);
    return { prefix, ranges: withoutEmptyRanges(ranges.toSpliced(own, 1, ...pieces)) };
  }

  private parent(path: Path): DecodedNode {
    return this.prefixNodes.read(path.node(path.last));
  }

  private replaceParent(path: Path, child: Child): void {
    this.heap.free(path.node(path.last));
    path.commit(path.last - 1, child);
  }

  private request(bytes: Length, count: number = 1): Shortage | undefined {
    return this.heap.request(this.prefixNodes.classFor(bytes), bytes, count);
  }

  private requestBoth(one: Length, other: Length): Shortage | undefined {
    const isOneClass = this.prefixNodes.classFor(one) === this.prefixNodes.classFor(other);
    return isOneClass ? this.request(one, 2) : (this.request(one) ?? this.request(other));
  }
}

/** The symbol that divides the symbols most evenly into those below it and the rest. END if all are equal. */
function medianCut(symbols: readonly number[]): number {
  let cut = END;
  let leastSkew = symbols.length;
  // Counting is faster than a sort, for which V8 calls out of compiled code.
  const counts = symbolCounts.fill(0);
  for (const symbol of symbols) counts[symbol - END]++;
  for (let symbol = END, below = 0; 2 * below - symbols.length < leastSkew && symbol <= LAST_SYMBOL; symbol++) {
    const count = counts[symbol - END];
    const skew = Math.abs(2 * below - symbols.length);
    if (count > 0 && skew < leastSkew) [cut, leastSkew] = [symbol, skew];
    below += count;
  }
  return cut;
}

/** The symbols from `first` to `last`, of which only `symbol` has a child. */
function around(first: number, last: number, symbol: number, child: Child): Range[] {
  const before = first < symbol ? [{ first, child: 0 }] : [];
  const after = symbol < last ? [{ first: symbol + 1, child: 0 }] : [];
  return [...before, { first: symbol, child }, ...after];
}

/**
 * Joins each range that has no child to a neighbour, unless that neighbour's child is a prefix node, whose range must
 * stay one symbol.
 */
function withoutEmptyRanges(ranges: readonly Range[]): Range[] {
  const kept: Range[] = [];
  for (const range of ranges) {
    const previous = kept.at(-1);
    if (previous?.child === 0 && range.child <= 0)
      kept[kept.length - 1] = { first: previous.first, child: range.child };
    else if (previous === undefined || previous.child > 0 || range.child !== 0) kept.push(range);
  }
  return kept;
}
