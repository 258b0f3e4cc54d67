/**
 * The four kinds of node of an adaptive radix tree. All begin with │ header │ kind │ end child │, and continue:
 *
 *   NODE4     │ unused │ slot word: 4 × (byte, in use) │ 4 children │        commits through its slot word
 *   NODE16    │ bitmap │ 16 bytes │ 16 children │                            … its bitmap
 *   NODE48    │ unused │ for each byte, its child's place + 1 │ 48 children │ … its index byte
 *   NODE256   │ unused │ 256 children │                                      … the child itself
 *
 * A *place* is a position in a node's array of children, which is not sorted. A child is written to a free place first,
 * and is visible only when the commit word marks that place as used. The end child is for a key that ends at the node,
 * and is its own commit word.
 */

import { lowestBit } from "../../base/bits.js";
import { expectIntact } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import type { Length, Offset, Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import type { Medium } from "../../pmem/medium.js";
import { expectNode } from "../bounds.js";
import type { Child } from "../radix/child.js";
import type { RadixNodes } from "../radix/format.js";
import type { Edge } from "../radix/view.js";
import { END } from "./prefix.js";

export const enum Kind {
  node4,
  node16,
  node48,
  node256,
}

export const enum Field {
  header = 0,
  kind = header + 4,
  endChild = kind + 4,
  bitmap = endChild + 4,
  /** NODE4's slot word, NODE16's bytes, or NODE48's index. */
  table = bitmap + 4,
}

const CAPACITIES: readonly number[] = [4, 16, 48, 256];
const CHILDREN_AT: readonly Offset[] = [Field.table + 8, Field.table + 16, Field.table + 256, Field.table];
export const NODE_SIZES: readonly Length[] = CAPACITIES.map((capacity, kind) => CHILDREN_AT[kind] + 4 * capacity);

export const NO_SLOT: Offset = 0;
const NO_PLACE = -1;
const IN_USE = 0x100;

/** The children of a node that is about to be built, or has just been read. Made once, and filled anew each time. */
export class Edges {
  count: number = 0;
  endChild: Child = 0;
  readonly bytes: Int32Array = new Int32Array(256);
  readonly children: Int32Array = new Int32Array(256);

  clear(): this {
    this.count = 0;
    this.endChild = 0;
    return this;
  }

  add(symbol: number, child: Child): this {
    if (symbol === END) this.endChild = child;
    else {
      this.bytes[this.count] = symbol;
      this.children[this.count++] = child;
    }
    return this;
  }

  /** The smallest kind of node that holds these edges with `spare` places free. */
  kindWith(spare: number): Kind {
    let kind = Kind.node4;
    while (kind < Kind.node256 && this.count + spare > CAPACITIES[kind]) kind++;
    return kind;
  }

  sorted(): Edge[] {
    const edges = Array.from({ length: this.count }, (_, nth): Edge => [this.bytes[nth], this.children[nth]]);
    if (this.endChild !== 0) edges.push([END, this.endChild]);
    return edges.sort(([a], [b]) => a - b);
  }
}

export class Nodes implements RadixNodes {
  readonly classes: readonly SizeClass[];
  private readonly medium: Medium;
  private readonly placesInUse: Uint8Array = new Uint8Array(CAPACITIES[Kind.node48]);

  constructor(private readonly heap: Heap) {
    this.medium = heap.medium;
    this.classes = heap.classes.nodes;
  }

  header(node: Ref): number {
    return this.medium.load32(node, Field.header);
  }

  kindOf(node: Ref): Kind {
    return this.medium.load32(node, Field.kind) & Kind.node256;
  }

  /** Where the child for `symbol` is, or NO_SLOT. In a NODE256, and for the end of a key, the slot may hold 0. */
  slotOf(node: Ref, symbol: number): Offset {
    if (symbol === END) return Field.endChild;
    const kind = this.kindOf(node);
    const place = this.placeOf(node, kind, symbol);
    return place === NO_PLACE ? NO_SLOT : CHILDREN_AT[kind] + 4 * place;
  }

  childOf(node: Ref, symbol: number): Child {
    const slot = this.slotOf(node, symbol);
    return slot === NO_SLOT ? 0 : this.medium.load32(node, slot);
  }

  /** Any one child, whichever is quickest to find. */
  anyChild(node: Ref): Child {
    const kind = this.kindOf(node);
    let child = this.medium.load32(node, Field.endChild);
    let nth = 0;
    // The unused start of an index is skipped a word at a time.
    while (kind === Kind.node48 && nth < 256 && this.medium.load32(node, Field.table + nth) === 0) nth += 4;
    for (; child === 0 && nth < this.entriesOf(kind); nth++) child = this.childOfEntry(node, kind, nth);
    return child;
  }

  /** Fills `edges` with the node's children, apart from the one for `except`. */
  read(node: Ref, edges: Edges, except?: number): Edges {
    const kind = this.kindOf(node);
    edges.clear();
    if (except !== END) edges.endChild = this.medium.load32(node, Field.endChild);
    for (let nth = 0; nth < this.entriesOf(kind); nth++) {
      const child = this.childOfEntry(node, kind, nth);
      const byte = kind >= Kind.node48 ? nth : this.byte(node, Field.table + (kind === Kind.node4 ? 2 * nth : nth));
      if (child !== 0 && byte !== except) edges.add(byte, child);
    }
    return edges;
  }

  /** Takes a block, and writes and flushes a whole node. */
  build(kind: Kind, header: number, edges: Edges): Ref {
    const { medium } = this;
    expectIntact(edges.count <= CAPACITIES[kind], "a node has more children than places");
    const node = this.heap.take(this.classes[kind]);
    // Only a NODE256 needs its unused places cleared and flushed. In the other kinds, nothing reads them.
    const end = kind === Kind.node256 ? NODE_SIZES[kind] : CHILDREN_AT[kind] + 4 * edges.count;
    medium.store32(node, Field.header, header);
    medium.store32(node, Field.kind, kind);
    medium.store32(node, Field.endChild, edges.endChild);
    medium.store32(node, Field.bitmap, kind === Kind.node16 ? (1 << edges.count) - 1 : 0);
    for (let at: Offset = Field.table; at < (kind === Kind.node256 ? end : CHILDREN_AT[kind]); at += 4)
      medium.store32(node, at, 0);
    for (let place = 0; place < edges.count; place++) {
      const byte = edges.bytes[place];
      medium.store32(node, CHILDREN_AT[kind] + 4 * (kind === Kind.node256 ? byte : place), edges.children[place]);
      if (kind === Kind.node4) this.storeInWord(node, Field.table + 2 * place, 0xffff, IN_USE | byte);
      else if (kind === Kind.node16) this.storeInWord(node, Field.table + place, 0xff, byte);
      else if (kind === Kind.node48) this.storeInWord(node, Field.table + byte, 0xff, place + 1);
    }
    medium.flush(node, 0, end);
    return node;
  }

  /** Adds a child and commits, unless the node is full. */
  addInPlace(node: Ref, symbol: number, child: Child): boolean {
    const kind = this.kindOf(node);
    if (symbol === END || kind === Kind.node256) {
      this.heap.commit(node, this.slotOf(node, symbol), child);
      return true;
    }
    const place = this.freePlace(node, kind);
    if (place === NO_PLACE) return false;
    this.medium.store32(node, CHILDREN_AT[kind] + 4 * place, child);
    this.medium.flush(node, CHILDREN_AT[kind] + 4 * place, 4);
    if (kind === Kind.node4) this.commitInWord(node, Field.table + 2 * place, 0xffff, IN_USE | symbol);
    else if (kind === Kind.node48) this.commitInWord(node, Field.table + symbol, 0xff, place + 1);
    else {
      // A NODE16 starts on a multiple of 32, so its bytes share a line with its bitmap and need no flush of their own.
      this.storeInWord(node, Field.table + place, 0xff, symbol);
      this.heap.commit(node, Field.bitmap, this.medium.load32(node, Field.bitmap) | (1 << place));
    }
    return true;
  }

  /** Removes a child and commits. */
  removeInPlace(node: Ref, symbol: number): void {
    const kind = this.kindOf(node);
    if (symbol === END || kind === Kind.node256) {
      this.heap.commit(node, this.slotOf(node, symbol), 0);
      return;
    }
    const place = this.placeOf(node, kind, symbol);
    this.heap.freePartOfNode();
    if (kind === Kind.node4) this.commitInWord(node, Field.table + 2 * place, 0xffff, 0);
    else if (kind === Kind.node48) this.commitInWord(node, Field.table + symbol, 0xff, 0);
    else this.heap.commit(node, Field.bitmap, this.medium.load32(node, Field.bitmap) & ~(1 << place));
  }

  /** Returns the node, which a writer may then change or free. */
  verified(node: Ref): Ref {
    expectNode(this.heap, this.classes[this.kindOf(node)], node);
    return node;
  }

  /** For the full check: the node's kind matches the size of its block, and it uses no place beyond its end. */
  verify(node: Ref): void {
    const { metadata, geometry } = this.heap;
    const kind = this.medium.load32(node, Field.kind);
    expectIntact(
      metadata.classAt(metadata.spanOver(geometry.pageOf(node))) === this.classes[kind],
      "a node is of the wrong kind",
    );
    for (let byte = 0; kind === Kind.node48 && byte < 256; byte++) {
      expectIntact(this.byte(node, Field.table + byte) <= CAPACITIES[kind], "a node names a place beyond its end");
    }
  }

  private placeOf(node: Ref, kind: Kind, byte: number): number {
    if (kind === Kind.node256) return byte;
    if (kind === Kind.node48) return this.byte(node, Field.table + byte) - 1;
    // A writer may be running. So a byte is valid only if it is read with, or after, the mark that its place is in use.
    if (kind === Kind.node4) {
      for (let place = 0; place < 4; place++) {
        const word = this.medium.load32(node, Field.table + ((2 * place) & ~3));
        if (((word >>> (16 * (place & 1))) & 0xffff) !== (IN_USE | byte)) continue;
        // This keeps the child's load after the commit word's. In the other kinds, the child's address depends on that
        // word.
        keepOrder();
        return place;
      }
      return NO_PLACE;
    }
    for (let bits = this.medium.load32(node, Field.bitmap) & 0xffff; bits !== 0; bits &= bits - 1) {
      if (this.byte(node, Field.table + lowestBit(bits)) === byte) return lowestBit(bits);
    }
    return NO_PLACE;
  }

  /**
   * A NODE48's free places are found from its index, not from null children, because a crash can leave a child in a
   * free place.
   */
  private freePlace(node: Ref, kind: Kind): number {
    if (kind === Kind.node48) {
      this.placesInUse.fill(0);
      for (let at: Offset = Field.table; at < CHILDREN_AT[kind]; at += 4) {
        for (let entries = this.medium.load32(node, at); entries !== 0; entries >>>= 8) {
          if ((entries & 0xff) !== 0) this.placesInUse[(entries & 0xff) - 1] = 1;
        }
      }
      return this.placesInUse.indexOf(0);
    }
    for (let place = 0; place < CAPACITIES[kind]; place++) if (!this.isInUse(node, kind, place)) return place;
    return NO_PLACE;
  }

  /**
   * How many entries to look at to find all children: each place in a NODE4 or NODE16, and each byte in the larger
   * kinds.
   */
  private entriesOf(kind: Kind): number {
    return kind >= Kind.node48 ? 256 : CAPACITIES[kind];
  }

  private childOfEntry(node: Ref, kind: Kind, nth: number): Child {
    const place = kind >= Kind.node48 ? this.placeOf(node, kind, nth) : this.isInUse(node, kind, nth) ? nth : NO_PLACE;
    return place === NO_PLACE ? 0 : this.medium.load32(node, CHILDREN_AT[kind] + 4 * place);
  }

  private isInUse(node: Ref, kind: Kind, place: number): boolean {
    if (kind === Kind.node4) return this.byte(node, Field.table + 2 * place + 1) !== 0;
    return (this.medium.load32(node, Field.bitmap) & (1 << place)) !== 0;
  }

  private byte(node: Ref, at: Offset): number {
    return (this.medium.load32(node, at & ~3) >>> (8 * (at & 3))) & 0xff;
  }

  private storeInWord(node: Ref, at: Offset, mask: number, value: number): void {
    this.medium.store32(node, at & ~3, this.wordWith(node, at, mask, value));
  }

  private commitInWord(node: Ref, at: Offset, mask: number, value: number): void {
    this.heap.commit(node, at & ~3, this.wordWith(node, at, mask, value));
  }

  private wordWith(node: Ref, at: Offset, mask: number, value: number): number {
    const shift = 8 * (at & 3);
    return (this.medium.load32(node, at & ~3) & ~(mask << shift)) | (value << shift);
  }
}
