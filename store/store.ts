import type { IndexKind } from "../indexes/index.js";
import type { Slice } from "../pmem/bytes.js";
import { Heap } from "../pmem/heap/heap.js";
import { type Usage, usageOf } from "../pmem/heap/usage.js";
import type { Geometry } from "../pmem/layout.js";
import type { Medium } from "../pmem/medium.js";
import type { Length } from "../pmem/units.js";
import type { Access } from "./access.js";
import { Counter, type Counters } from "./counters.js";
import type { Uint64 } from "./decimal.js";
import type { Seconds } from "./item.js";
import { Lifetimes } from "./lifetimes.js";
import { type ItemSink, Read, Reader } from "./reader.js";
import type { Serials } from "./serials.js";
import { Space } from "./space/space.js";
import { Table } from "./table.js";
import type { TreeLock } from "./tree-lock.js";
import type { Versions } from "./versions.js";
import { type KeyBatch, Warmer } from "./warmer.js";
import { Mode, Outcome, type Write, Writer } from "./writer.js";

export interface StoreOptions {
  readonly itemMaxBytes: Length;
  /** Whether a full cache evicts live items, or refuses the write. */
  readonly evicts: boolean;
  readonly locksReads: boolean;
}

/** One thread's view of a recovered pool, and of what the threads share. */
export interface StoreParts {
  readonly medium: Medium;
  readonly geometry: Geometry;
  readonly indexKind: IndexKind;
  readonly versions: Versions;
  readonly access: Access;
  readonly lock: TreeLock;
  readonly serials: Serials;
  readonly counters: Counters;
}

/** After this many disturbed reads of a key, the reader takes the lock. */
const OPTIMISTIC_READS_MAX = 4;

/**
 * The cache, as a protocol sees it. Each thread has its own. This class takes the lock and keeps the counts; what
 * the commands mean is in the reader and the writer.
 *
 * A write has survived `kill -9` by the time that it returns. An exception leaves the lock held, on purpose: the
 * process is about to end, and no other thread may build on half an operation.
 */
export class Store {
  readonly counters: Counters;
  private readonly lock: TreeLock;
  private readonly serials: Serials;
  private readonly heap: Heap;
  private readonly lifetimes: Lifetimes;
  private readonly space: Space;
  private readonly reader: Reader;
  private readonly writer: Writer;
  private readonly warmer: Warmer;
  private readonly optimisticReads: number;

  constructor(parts: StoreParts, options: StoreOptions) {
    const { medium, indexKind, versions, counters, serials } = parts;
    this.counters = counters;
    this.lock = parts.lock;
    this.serials = serials;
    this.heap = new Heap(medium, parts.geometry, indexKind.nodeSizes, versions);
    this.lifetimes = new Lifetimes(medium);
    const table = new Table(this.heap, parts.access, indexKind);
    this.space = new Space(table, this.lifetimes, counters, options.evicts);
    this.reader = new Reader(table, versions, this.lifetimes, counters);
    this.writer = new Writer(table, this.space, serials, this.lifetimes, counters, options.itemMaxBytes);
    this.warmer = new Warmer(table);
    this.optimisticReads = options.locksReads ? 0 : OPTIMISTIC_READS_MAX;
  }

  get now(): Seconds {
    return this.lifetimes.now;
  }

  /** The value that the last successful `adjust` stored. */
  get adjustedValue(): Slice {
    return this.writer.digits;
  }

  /** Must come before each batch of requests. It carries out a delayed flush that has fallen due. */
  setClock(now: Seconds): void {
    this.lifetimes.now = now;
    if (!this.lifetimes.isFlushDue) return;
    this.acquire();
    if (this.lifetimes.isFlushDue) this.flushNow();
    this.lock.release();
  }

  /** Readies the processor's cache for requests on these keys. It changes nothing but their speed. */
  warm(batch: KeyBatch): void {
    this.warmer.warm(batch);
  }

  get(key: Slice, sink: ItemSink): boolean {
    let read = Read.disturbed;
    for (let tries = 0; read === Read.disturbed && tries < this.optimisticReads; tries++) {
      if (tries > 0) this.counters.add(Counter.readRetries, 1);
      read = this.reader.read(key, sink);
    }
    if (read === Read.disturbed) {
      this.acquire();
      read = this.reader.read(key, sink);
      this.lock.release();
    }
    return this.tally(read === Read.hit, Counter.getHits, Counter.getMisses);
  }

  /** Whether an item may be this large. A `write` must be within the limit. */
  fits(keyLength: Length, valueLength: Length, clientFlags: number): boolean {
    return this.writer.fits(keyLength, valueLength, clientFlags);
  }

  write(request: Write): Outcome {
    this.acquire();
    const outcome = this.writer.write(request);
    this.lock.release();
    this.counters.add(Counter.sets, 1);
    if (outcome === Outcome.stored) this.counters.add(Counter.itemsStored, 1);
    if (outcome === Outcome.noMemory) this.counters.add(Counter.noMemory, 1);
    if (request.mode === Mode.cas) this.tallyCas(outcome);
    return outcome;
  }

  /** Stands in for a write that does not fit. A failed `set` must not leave the old value to be read as current. */
  refuseTooLarge(request: Write): void {
    this.counters.add(Counter.tooLarge, 1);
    if (request.mode !== Mode.set) return;
    this.acquire();
    this.writer.delete(request.key);
    this.lock.release();
  }

  adjust(key: Slice, delta: Uint64, isIncrease: boolean): Outcome {
    this.acquire();
    const outcome = this.writer.adjust(key, delta, isIncrease);
    this.lock.release();
    if (outcome === Outcome.stored) this.counters.add(isIncrease ? Counter.incrHits : Counter.decrHits, 1);
    if (outcome === Outcome.notFound) this.counters.add(isIncrease ? Counter.incrMisses : Counter.decrMisses, 1);
    return outcome;
  }

  /** Sets a new expiry, and gives the item to `sink` if there is one. */
  touch(key: Slice, exptime: number, sink: ItemSink | undefined): boolean {
    this.acquire();
    const item = this.writer.touch(key, exptime);
    if (item !== undefined) sink?.accept(item);
    this.lock.release();
    return this.tally(item !== undefined, Counter.touchHits, Counter.touchMisses);
  }

  delete(key: Slice): boolean {
    this.acquire();
    const wasThere = this.writer.delete(key);
    this.lock.release();
    return this.tally(wasThere, Counter.deleteHits, Counter.deleteMisses);
  }

  /** Kills all items now, or all that exist when `exptime` comes, in constant time. */
  flush(exptime: number): void {
    const deadline = this.lifetimes.expiryOf(exptime);
    this.acquire();
    if (deadline <= this.now || this.lifetimes.isFlushDue) this.flushNow();
    if (deadline > this.now) this.lifetimes.scheduleFlush(deadline);
    this.lock.release();
    this.counters.add(Counter.flushes, 1);
  }

  /** Frees the dead items of one span. Returns false if there was nothing to look at. */
  sweep(): boolean {
    if (!this.space.sweeper.hasWork) return false;
    this.acquire();
    this.space.sweeper.step();
    this.lock.release();
    return true;
  }

  /** Dead items count until they are swept. */
  usage(): Usage {
    this.acquire();
    const usage = usageOf(this.heap.ledger);
    this.lock.release();
    return usage;
  }

  private flushNow(): void {
    this.space.sweeper.startFlushRound();
    this.lifetimes.flushBelow(this.serials.take());
  }

  private acquire(): void {
    if (this.lock.acquire()) this.counters.add(Counter.lockWaits, 1);
  }

  private tally(isHit: boolean, hits: Counter, misses: Counter): boolean {
    this.counters.add(isHit ? hits : misses, 1);
    return isHit;
  }

  private tallyCas(outcome: Outcome): void {
    if (outcome === Outcome.stored) this.counters.add(Counter.casHits, 1);
    if (outcome === Outcome.notFound) this.counters.add(Counter.casMisses, 1);
    if (outcome === Outcome.exists) this.counters.add(Counter.casBadValue, 1);
  }
}
