/** The base class for a medium that wraps another, and has a hook for each load, store and flush. */
import type { Bytes, Slice } from "../../base/bytes.js";
import { BASE, type Length, type Offset, type Ref } from "../../base/units.js";
import { Size } from "../layout.js";
import type { Medium } from "../medium.js";

export function linesIn(position: number, length: Length): number {
  return Math.ceil((position + length) / Size.line) - Math.floor(position / Size.line);
}

/** The hooks are given positions in bytes from the start of the pool. */
export abstract class LayeredMedium implements Medium {
  /** Only the subclasses for real, emulated or simulated persistent memory update these counts. */
  flushedLines: number = 0;
  fences: number = 0;
  private readonly unitBytes: Length;

  constructor(
    private readonly below: Medium,
    unitShift: number,
  ) {
    this.unitBytes = 1 << unitShift;
  }

  protected beforeLoad(_position: number, _length: Length): void {}
  protected beforeStore(_position: number, _length: Length): void {}
  protected afterStore(_position: number, _length: Length): void {}
  protected abstract flushRange(position: number, length: Length): void;
  abstract fence(): void;

  load32(block: Ref, at: Offset): number {
    this.beforeLoad(this.positionOf(block, at), 4);
    return this.below.load32(block, at);
  }

  loadFixed(at: Offset): number {
    return this.load32(BASE, at);
  }

  loadDouble(block: Ref, at: Offset): number {
    this.beforeLoad(this.positionOf(block, at), 8);
    return this.below.loadDouble(block, at);
  }

  borrow(block: Ref, at: Offset, length: Length, slice: Slice): Slice {
    this.beforeLoad(this.positionOf(block, at), length);
    return this.below.borrow(block, at, length, slice);
  }

  store32(block: Ref, at: Offset, value: number): void {
    this.beforeStore(this.positionOf(block, at), 4);
    this.below.store32(block, at, value);
    this.afterStore(this.positionOf(block, at), 4);
  }

  storeFixed(at: Offset, value: number): void {
    this.store32(BASE, at, value);
  }

  storeDouble(block: Ref, at: Offset, value: number): void {
    this.beforeStore(this.positionOf(block, at), 8);
    this.below.storeDouble(block, at, value);
    this.afterStore(this.positionOf(block, at), 8);
  }

  storeBytes(block: Ref, at: Offset, from: Bytes, start: Offset, length: Length): void {
    this.beforeStore(this.positionOf(block, at), length);
    this.below.storeBytes(block, at, from, start, length);
    this.afterStore(this.positionOf(block, at), length);
  }

  commit32(block: Ref, at: Offset, value: number): void {
    this.beforeStore(this.positionOf(block, at), 4);
    this.below.commit32(block, at, value);
    this.afterStore(this.positionOf(block, at), 4);
  }

  commit64(block: Ref, at: Offset, low: number, high: number): void {
    this.beforeStore(this.positionOf(block, at), 8);
    this.below.commit64(block, at, low, high);
    this.afterStore(this.positionOf(block, at), 8);
  }

  commitCount(block: Ref, at: Offset, value: number): void {
    this.beforeStore(this.positionOf(block, at), 8);
    this.below.commitCount(block, at, value);
    this.afterStore(this.positionOf(block, at), 8);
  }

  flush(block: Ref, at: Offset, length: Length): void {
    this.flushRange(this.positionOf(block, at), length);
  }

  private positionOf(block: Ref, at: Offset): number {
    return block * this.unitBytes + at;
  }
}
