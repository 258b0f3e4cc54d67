/** A temporary list of the entries of one B-tree node, which can be sorted by key. */
import { NULL, type Offset, type Ref } from "../../../base/units.js";
import { Max } from "./node.js";
import type { SearchKey } from "./search-key.js";

/** It holds the entries' offsets. It is in a thread's own memory, and is filled again for each use. */
export class Listing {
  node: Ref = NULL;
  count: number = 0;
  readonly entries: Int32Array = new Int32Array(Max.entries);

  constructor(readonly searchKey: SearchKey) {}

  begin(node: Ref): this {
    this.node = node;
    this.count = 0;
    return this;
  }

  push(entry: Offset): void {
    this.entries[this.count++] = entry;
  }

  /** A binary insertion sort. It makes few comparisons, each of which may have to fetch a key. */
  sort(): void {
    const { node, count, entries, searchKey } = this;
    for (let sorted = 1; sorted < count; sorted++) {
      const entry = entries[sorted];
      searchKey.setToEntry(node, entry);
      if (searchKey.compare(node, entries[sorted - 1]) > 0) continue;
      let place = 0;
      for (let end = sorted - 1; place < end; ) {
        const middle = (place + end) >> 1;
        if (searchKey.compare(node, entries[middle]) > 0) place = middle + 1;
        else end = middle;
      }
      for (let rank = sorted; rank > place; rank--) entries[rank] = entries[rank - 1];
      entries[place] = entry;
    }
  }
}
