/** The two things that every experiment does to a tree: it inserts keys, and searches for them. */
import { Bytes, copyBytes, Slice } from "../../../base/bytes.js";
import { KEY_BYTES, type Keys } from "../harness/keys.js";
import { randomUint32 } from "../harness/random.js";

/** A `StandaloneIndex`, or one of the plain trees. A key's value is its place in the order of insertion. */
export interface Tree {
  insert(key: Slice, value: number): void;
  expectFound(key: Slice, value: number): void;
}

/** An experiment makes one search for every this many keys. */
const KEYS_PER_SEARCH = 5;

export function insertKeys(tree: Tree, keys: Keys, first: number = 0, end: number = keys.count): void {
  for (let nth = first; nth < end; nth++) tree.insert(keys.at(nth), nth);
}

/**
 * Searches for random keys. Their order is independent of the insertion order, which is the order of the leaves in
 * memory. The keys are copied beforehand, so that a search misses the cache only in the tree.
 */
export class Searches {
  readonly count: number;
  private readonly values: Int32Array;
  private readonly bytes: Bytes;
  private readonly slice: Slice = new Slice();

  /** Chooses among the first `inserted` keys. */
  constructor(keys: Keys, seed: number, inserted: number = keys.count) {
    this.count = Math.ceil(inserted / KEYS_PER_SEARCH);
    this.values = Int32Array.from({ length: this.count }, (_, nth) => randomUint32(nth, ~seed) % inserted);
    this.bytes = Bytes.allocate(this.count * KEY_BYTES);
    this.values.forEach((value, nth) => {
      const key = keys.at(value);
      copyBytes(this.bytes, nth * KEY_BYTES, key.bytes, key.start, KEY_BYTES);
    });
  }

  /** It throws at a wrong answer. */
  run(tree: Tree, first: number = 0, end: number = this.count): void {
    for (let nth = first; nth < end; nth++)
      tree.expectFound(this.slice.point(this.bytes, nth * KEY_BYTES, KEY_BYTES), this.values[nth]);
  }
}
