/** The medium for real persistent memory, which flushes and fences through libpmem. */
import koffi from "koffi";
import type { Length } from "../../base/units.js";
import type { Medium } from "../medium.js";
import { LayeredMedium, linesIn } from "./layered.js";

/** libpmem picks the processor's best instructions for these. */
export interface Libpmem {
  flush(address: number, length: Length): void;
  drain(): void;
}

/** Undefined if it is not installed. */
export function loadLibpmem(): Libpmem | undefined {
  try {
    const library = koffi.load("libpmem.so.1");
    return { flush: library.func("void pmem_flush(uintptr_t, size_t)"), drain: library.func("void pmem_drain()") };
  } catch {
    return undefined;
  }
}

/** It needs a `MAP_SYNC` mapping. A flushed and fenced store then survives a loss of power. */
export class DaxMedium extends LayeredMedium {
  constructor(
    below: Medium,
    unitShift: number,
    private readonly address: number,
    private readonly libpmem: Libpmem,
  ) {
    super(below, unitShift);
  }

  fence(): void {
    this.fences++;
    this.libpmem.drain();
  }

  protected flushRange(position: number, length: Length): void {
    this.flushedLines += linesIn(position, length);
    this.libpmem.flush(this.address + position, length);
  }
}
