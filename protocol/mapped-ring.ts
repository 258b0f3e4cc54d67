import { Bytes } from "../base/bytes.js";
import { type Mapping, unmap, viewOf } from "../pmem/mapping.js";

/** What the two ends of a mailbox have in common: its memory, as cells and as words. */
export class MappedRing {
  readonly bytes: Bytes;
  readonly words: Int32Array;

  constructor(private readonly mapping: Mapping) {
    this.bytes = new Bytes(viewOf(mapping));
    this.words = new Int32Array(this.bytes.u8.buffer);
  }

  close(): void {
    unmap(this.mapping);
  }
}
