/**
 * The memory of a request ring, as bytes and as words. The client's end and the server's end both extend this class.
 */
import { Bytes } from "../base/bytes.js";
import { type Mapping, unmap, viewOf } from "../pmem/mapping.js";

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
