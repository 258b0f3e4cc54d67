import { NULL, type Offset, type Ref } from "../../../pmem/units.js";
import { Most } from "./node.js";
import type { Probe } from "./probe.js";

/** Where the entries of one node lie. It is in a thread's own memory, and is filled anew for each use. */
export class Listing {
  node: Ref = NULL;
  count: number = 0;
  readonly entries: Int32Array = new Int32Array(Most.entries);

  constructor(readonly probe: Probe) {}

  begin(node: Ref): this {
    this.node = node;
    this.count = 0;
    return this;
  }

  push(entry: Offset): void {
    this.entries[this.count++] = entry;
  }

  /** By binary insertion, since a comparison may have to fetch a key. */
  sort(): void {
    const { node, count, entries, probe } = this;
    for (let sorted = 1; sorted < count; sorted++) {
      const entry = entries[sorted];
      probe.aimAt(node, entry);
      if (probe.compare(node, entries[sorted - 1]) > 0) continue;
      let place = 0;
      for (let end = sorted - 1; place < end; ) {
        const middle = (place + end) >> 1;
        if (probe.compare(node, entries[middle]) > 0) place = middle + 1;
        else end = middle;
      }
      for (let rank = sorted; rank > place; rank--) entries[rank] = entries[rank - 1];
      entries[place] = entry;
    }
  }
}
