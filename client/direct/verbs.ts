/**
 * The operations that a client performs on the server's memory. They are modelled on RDMA's verbs, but have only ever
 * run on shared mappings.
 */

import type { Bytes } from "../../base/bytes.js";
import { keepOrder } from "../../base/ordering.js";
import type { Length, Offset, Ref } from "../../base/units.js";
import type { ReadVerbs } from "../../indexes/remote.js";
import type { Medium } from "../../pmem/medium.js";
import { Cell, RingWord } from "../../protocol/ring-layout.js";
import type { Versions } from "../../store/sync/versions.js";

/** The part of a request ring that the verbs use. */
export interface RingMemory {
  readonly bytes: Bytes;
  readonly words: Int32Array;
  wakeServer(): void;
}

export interface Verbs extends ReadVerbs {
  /** Compare and swap on a node's lock, in one round trip. Returns the previous value. */
  atomic(lock: number, expected: number, next: number): number;
  /** Fills a cell of the request ring. It shares the round trip of the `notify` that follows. */
  write(ring: RingMemory, cell: Offset, request: string | Buffer, lock: number, token: number): void;
  /** Tells the server how many requests were posted. With the server's reply, it makes one round trip. */
  notify(ring: RingMemory, posted: number): void;
}

/** Called once for each round trip that the same access would take over RDMA. */
export type RoundTripHook = () => void;

export class SharedVerbs implements Verbs {
  constructor(
    private readonly pool: Medium,
    private readonly versions: Versions,
    private readonly locks: Int32Array,
    private readonly onRoundTrip?: RoundTripHook,
  ) {}

  read(block: Ref, at: Offset, length: Length, into: Bytes, intoAt: Offset): void {
    const { pool } = this;
    const { view } = into;
    this.onRoundTrip?.();
    for (let done = 0; done < length; done += 4) view.setInt32(intoAt + done, pool.load32(block, at + done), true);
  }

  peek(block: Ref, at: Offset): number {
    keepOrder();
    const word = this.pool.load32(block, at);
    keepOrder();
    return word;
  }

  nodeVersion(): number {
    return this.versions.nodeVersion();
  }

  atomic(lock: number, expected: number, next: number): number {
    this.onRoundTrip?.();
    return Atomics.compareExchange(this.locks, lock, expected, next);
  }

  write({ bytes }: RingMemory, cell: Offset, request: string | Buffer, lock: number, token: number): void {
    const content = Buffer.from(bytes.u8.buffer, cell + Cell.content, Cell.contentMax);
    const length = typeof request === "string" ? content.write(request) : request.copy(content);
    bytes.view.setUint32(cell + Cell.length, length, true);
    bytes.view.setUint32(cell + Cell.lock, lock, true);
    bytes.view.setInt32(cell + Cell.token, token, true);
  }

  notify(ring: RingMemory, posted: number): void {
    this.onRoundTrip?.();
    Atomics.store(ring.words, RingWord.posted, posted);
    if (Atomics.exchange(ring.words, RingWord.serverSleeps, 0) !== 0) ring.wakeServer();
  }
}
