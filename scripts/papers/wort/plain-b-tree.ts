/**
 * A textbook B+-tree in ordinary memory, for keys of 8 bytes: sorted nodes, and leaves in a chain. A node is 32-bit
 * words:
 *
 *   │ count │ next node of its level │ entry │ … │      entry:  │ key's high half │ low half │ value or child │
 *
 * An inner entry has the lowest key below its child, except that the first of each level has the key 0.
 */
import type { Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import type { Length } from "../../../base/units.js";
import type { Tree } from "./operations.js";

const enum Entry {
  high,
  low,
  payload,
  words,
}

const enum Node {
  count,
  next,
  entries,
  capacity = 64,
  words = entries + capacity * Entry.words,
}

/** A node's id is the index of its first word. No node links to the first leaf, so 0 can also mean "no next node". */
const FIRST_LEAF = 0;
const NO_NEXT = 0;

export class PlainBTree implements Tree {
  private readonly words: Uint32Array;
  private usedWords: number = Node.words;
  private root: number = FIRST_LEAF;
  private innerLevels: number = 0;

  constructor(keysMax: number) {
    this.words = new Uint32Array(PlainBTree.bytesMax(keysMax) / Uint32Array.BYTES_PER_ELEMENT);
  }

  /** Every node but the root is at least half full. */
  static bytesMax(keys: number): Length {
    return (1 + Math.ceil(keys / (Node.capacity / 2 - 1))) * Node.words * Uint32Array.BYTES_PER_ELEMENT;
  }

  get indexBytes(): Length {
    return this.usedWords * Uint32Array.BYTES_PER_ELEMENT;
  }

  /** Full nodes split on the way down, so that a parent always has room. */
  insert(key: Slice, value: number): void {
    const { words } = this;
    if (this.isFull(this.root)) this.addRoot();
    let node = this.root;
    for (let level = 0; level < this.innerLevels; level++) {
      if (this.isFull(this.childFor(node, key))) this.splitChild(node, this.childRank(node, key));
      node = this.childFor(node, key);
    }
    const entry = this.openEntry(node, this.rankOf(node, key));
    words[entry + Entry.high] = highOf(key);
    words[entry + Entry.low] = lowOf(key);
    words[entry + Entry.payload] = value;
  }

  expectFound(key: Slice, value: number): void {
    let found = -1;
    this.scan(key, 1, (first) => {
      found = first;
    });
    invariant(found === value, "a search gave the wrong answer");
  }

  /** Visits up to `limit` values in the order of their keys, from a key that is in the tree. */
  scan(from: Slice, limit: number, visit: (value: number) => void): void {
    const { words } = this;
    let leaf = this.root;
    for (let level = 0; level < this.innerLevels; level++) leaf = this.childFor(leaf, from);
    for (let rank = this.rankOf(leaf, from) - 1, room = limit; room > 0; rank++, room--) {
      if (rank === words[leaf + Node.count]) {
        leaf = words[leaf + Node.next];
        rank = 0;
        if (leaf === NO_NEXT) return;
      }
      visit(words[entryAt(leaf, rank) + Entry.payload]);
    }
  }

  /** How many of the node's keys are no greater than this one. */
  private rankOf(node: number, key: Slice): number {
    const { words } = this;
    const high = highOf(key);
    const low = lowOf(key);
    let first = 0;
    for (let end = words[node + Node.count]; first < end; ) {
      const middle = (first + end) >> 1;
      const entry = entryAt(node, middle);
      if ((words[entry + Entry.high] - high || words[entry + Entry.low] - low) <= 0) first = middle + 1;
      else end = middle;
    }
    return first;
  }

  private childRank(node: number, key: Slice): number {
    return this.rankOf(node, key) - 1;
  }

  private childFor(node: number, key: Slice): number {
    return this.words[entryAt(node, this.childRank(node, key)) + Entry.payload];
  }

  private isFull(node: number): boolean {
    return this.words[node + Node.count] === Node.capacity;
  }

  /** Its one entry has the key 0. */
  private addRoot(): void {
    const root = this.newNode();
    this.words[this.openEntry(root, 0) + Entry.payload] = this.root;
    this.root = root;
    this.innerLevels++;
  }

  private splitChild(parent: number, rank: number): void {
    const { words } = this;
    const left = words[entryAt(parent, rank) + Entry.payload];
    const right = this.newNode();
    words.copyWithin(entryAt(right, 0), entryAt(left, Node.capacity / 2), entryAt(left, Node.capacity));
    words[left + Node.count] = words[right + Node.count] = Node.capacity / 2;
    words[right + Node.next] = words[left + Node.next];
    words[left + Node.next] = right;
    const entry = this.openEntry(parent, rank + 1);
    words.copyWithin(entry, entryAt(right, 0), entryAt(right, 0) + Entry.payload);
    words[entry + Entry.payload] = right;
  }

  /** Moves the entries from `rank` on up by one, and returns the gap. */
  private openEntry(node: number, rank: number): number {
    const count = this.words[node + Node.count]++;
    this.words.copyWithin(entryAt(node, rank + 1), entryAt(node, rank), entryAt(node, count));
    return entryAt(node, rank);
  }

  private newNode(): number {
    this.usedWords += Node.words;
    return this.usedWords - Node.words;
  }
}

function entryAt(node: number, rank: number): number {
  return node + Node.entries + rank * Entry.words;
}

function highOf({ bytes, start }: Slice): number {
  return bytes.view.getUint32(start);
}

function lowOf({ bytes, start }: Slice): number {
  return bytes.view.getUint32(start + 4);
}
