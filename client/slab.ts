/**
 * Cuts small buffers from a larger block, because one allocation costs more than copying 10 kB, and Node's own buffer
 * pool stops at 4 KiB. A block is never reused: the garbage collector frees it with its last buffer.
 */
import { markAsUntransferable } from "node:worker_threads";
import { Bytes, copyBytes, type Slice } from "../base/bytes.js";
import type { Length, Offset } from "../base/units.js";

interface SlabOptions {
  readonly blockBytes: Length;
  /** A larger buffer gets memory of its own. */
  readonly bufferMaxBytes: Length;
  /** Set it if the application gets the buffers, since it can see the whole block through each. */
  readonly isZeroed: boolean;
}

const ALIGNMENT_BYTES: Length = 8;

export class Slab {
  private block: Bytes = Bytes.allocate(0);
  /** The block's memory. Asking a typed array for it each time is slow. */
  private memory: ArrayBufferLike = this.block.u8.buffer;
  private used: number;

  constructor(private readonly options: SlabOptions) {
    this.used = options.blockBytes;
  }

  /** The caller must fill all of it. */
  allocate(length: Length): Buffer {
    if (length > this.options.bufferMaxBytes) return Buffer.allocUnsafeSlow(length);
    const at = this.reserve(length);
    return Buffer.from(this.memory, at, length);
  }

  copyOf({ bytes, start, length }: Slice): Buffer {
    if (length > this.options.bufferMaxBytes) {
      const copy = Buffer.allocUnsafeSlow(length);
      copy.set(bytes.u8.subarray(start, start + length));
      return copy;
    }
    const at = this.reserve(length);
    copyBytes(this.block, at, bytes, start, length);
    return Buffer.from(this.memory, at, length);
  }

  private reserve(length: Length): Offset {
    if (this.used + length >= this.options.blockBytes) this.startBlock();
    const at = this.used;
    this.used += (length + ALIGNMENT_BYTES - 1) & -ALIGNMENT_BYTES;
    return at;
  }

  private startBlock(): void {
    const { blockBytes, isZeroed } = this.options;
    this.memory = isZeroed ? new ArrayBuffer(blockBytes) : Buffer.allocUnsafeSlow(blockBytes).buffer;
    // Transferring one buffer to another thread would empty all the others.
    markAsUntransferable(this.memory);
    this.block = new Bytes(this.memory);
    this.used = 0;
  }
}
