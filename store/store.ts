/**
 * The cache, as a protocol sees it. Each thread has its own. A method here takes the lock if it must, runs the command,
 * and counts it. What the commands mean is in read/reader.ts and write/commands.ts, and write/item-writer.ts shows a
 * whole write. The commands on boxes and on ranges of keys are in api/.
 *
 * A write has survived `kill -9` by the time that it returns. An exception leaves the lock held, on purpose: the
 * process is about to end, and no other thread may write after a half-finished operation.
 */

import type { Slice } from "../base/bytes.js";
import type { Uint64 } from "../base/decimal.js";
import type { Length, Seconds } from "../base/units.js";
import { ClassCounter, Counter, type Counters } from "../metrics/counters.js";
import { Operation } from "../metrics/timings.js";
import type { Usage } from "../pmem/heap/usage.js";
import { Background } from "./api/background.js";
import { Boxes } from "./api/box-commands.js";
import { KeyRanges } from "./api/key-ranges.js";
import { buildParts, type StoreOptions, type StoreParts, type StoreResources } from "./api/parts.js";
import { DEFAULT_DIMENSIONS } from "./boxes/kind.js";
import type { ChangeStream } from "./changes/change-stream.js";
import type { WriteLock } from "./changes/write-lock.js";
import type { Exptime } from "./item/expiry.js";
import type { Item, ItemSummary } from "./item/item.js";
import { ItemScanner, type Visitor } from "./read/item-scanner.js";
import { type KeyBatch, Prefetcher } from "./read/prefetcher.js";
import { type ItemSink, Read, type Reader } from "./read/reader.js";
import type { Outcome, Request } from "./request.js";
import { Gauges } from "./stats/gauges.js";
import { RequestCounts } from "./stats/request-counts.js";
import { BlockReserver } from "./write/block-reserver.js";
import type { Commands } from "./write/commands.js";

export class Store {
  readonly parts: StoreParts;
  readonly counters: Counters;
  readonly changes: ChangeStream;
  readonly background: Background;
  readonly scanner: ItemScanner;
  readonly ranges: KeyRanges;
  readonly boxes: Boxes;
  readonly reserver: BlockReserver;
  readonly gauges: Gauges;
  readonly hidesCas: boolean;
  /** The kind of the last command, for the latency histograms. */
  lastOperation: Operation = Operation.none;
  private readonly lock: WriteLock;
  private readonly reader: Reader;
  private readonly commands: Commands;
  private readonly prefetcher: Prefetcher;
  private readonly counts: RequestCounts;

  constructor(resources: StoreResources, options: StoreOptions) {
    const parts = buildParts(resources, options);
    const { items, counters } = parts;
    this.parts = parts;
    this.counters = counters;
    this.changes = parts.changes;
    this.background = new Background(parts);
    this.scanner = new ItemScanner(items, parts.mutex, parts.expiryRules);
    this.ranges = new KeyRanges(parts);
    this.boxes = new Boxes(resources.boxDimensions ?? DEFAULT_DIMENSIONS, parts);
    this.reserver = new BlockReserver(items.heap, parts.space, parts.lock);
    this.gauges = new Gauges(items.heap.metadata, items.marks);
    this.hidesCas = options.hidesCas;
    this.lock = parts.lock;
    this.reader = parts.reader;
    this.commands = parts.commands;
    this.prefetcher = new Prefetcher(items);
    this.counts = new RequestCounts(counters, items.heap.classes);
  }

  get now(): Seconds {
    return this.parts.clock.now;
  }

  casIdOf(item: ItemSummary): Uint64 {
    return this.commands.casIdOf(item);
  }

  expiryOf(exptime: Exptime): Seconds {
    return this.parts.expiryRules.expiryOf(exptime);
  }

  /** Whether an item may be this large. A `write` must be within the limit. */
  fits(keyLength: Length, valueLength: Length, clientFlags: number): boolean {
    return this.commands.fits(keyLength, valueLength, clientFlags);
  }

  /** Loads what requests for these keys will need into the processor's cache. It changes nothing but their speed. */
  prefetch(batch: KeyBatch): void {
    this.prefetcher.prefetch(batch);
  }

  get(key: Slice, sink: ItemSink): boolean {
    this.lastOperation = Operation.get;
    let read = this.readWithoutLock(key, sink, undefined);
    if (read !== Read.hit && read !== Read.miss) {
      this.lockForReading(key);
      read = this.reader.read(key, sink);
      this.lock.release();
    }
    return this.counts.lookup(
      read === Read.hit ? this.reader.item : undefined,
      ClassCounter.getHits,
      Counter.getMisses,
    );
  }

  /** A `get` that may also touch, claim or create its item. It takes the lock only if it does. */
  fetch(request: Request, sink: ItemSink): boolean {
    this.lastOperation = request.touches ? Operation.touch : Operation.get;
    const read = request.touches ? Read.writes : this.readWithoutLock(request.key, sink, request);
    let item = read === Read.hit ? this.reader.item : undefined;
    if (read !== Read.hit && read !== Read.miss) item = this.fetchLocked(request, sink);
    return this.counts.fetch(request, item);
  }

  /** Passes the item to `visit`. It does not count as a use or as a request. */
  peek(key: Slice, visit: Visitor): boolean {
    this.lockForReading(key);
    const isHit = this.reader.find(key) === Read.hit;
    if (isHit) visit(this.reader.item);
    this.lock.release();
    return isHit;
  }

  /** `set`, `add`, `replace`, `append`, `prepend` or `cas`. */
  write(request: Request): Outcome {
    this.lastOperation = Operation.set;
    this.lock.acquire();
    const outcome = this.commands.write(request);
    this.lock.release();
    this.counts.write(request, outcome);
    return outcome;
  }

  /**
   * The writes until `endBatch` follow one another closely, so they may share one hold of the lock. Each still commits
   * by itself.
   */
  beginBatch(): void {
    this.lock.beginBatch();
  }

  endBatch(): void {
    this.lock.endBatch();
  }

  /** Removes the key's item after a `set` was refused, so that clients cannot read the old value as current. */
  discard(key: Slice): void {
    this.lock.acquire();
    this.commands.discard(key);
    this.lock.release();
  }

  /** `incr` or `decr`. */
  adjust(request: Request): Outcome {
    this.lastOperation = Operation.adjust;
    this.lock.acquire();
    const outcome = this.commands.adjust(request);
    this.lock.release();
    this.counts.adjustment(request, outcome);
    return outcome;
  }

  remove(request: Request): Outcome {
    this.lastOperation = Operation.delete;
    this.lock.acquire();
    const outcome = this.commands.remove(request);
    this.lock.release();
    this.counts.removal(request, outcome);
    return outcome;
  }

  /** Kills all items now, or all that exist when `exptime` comes. */
  flushAll(exptime: Exptime): void {
    this.lock.acquire();
    this.parts.flushAll.at(this.expiryOf(exptime));
    this.lock.release();
    this.counters.add(Counter.flushAllCommands, 1);
  }

  /** With a write-ahead log, it returns once every write so far is on the disk. */
  syncLog(): void {
    this.changes.sync();
  }

  /** Dead items count until they are swept. */
  usage(): Usage {
    this.parts.mutex.acquire();
    const usage = this.gauges.usage();
    this.parts.mutex.release();
    return usage;
  }

  /** Tries again while writers disturb the read. After any result but a hit or a miss, the caller needs the lock. */
  private readWithoutLock(key: Slice, sink: ItemSink, request: Request | undefined): Read {
    let read = Read.disturbed;
    for (let tries = 0; read === Read.disturbed && tries < this.parts.optimisticReads; tries++) {
      if (tries > 0) this.counters.add(Counter.readRetries, 1);
      read = this.reader.read(key, sink, request);
    }
    return read;
  }

  /** It also removes any damaged item that the key's lookup meets, so that the reader hits or misses. */
  private lockForReading(key: Slice): void {
    this.lock.acquire();
    this.parts.mutations.find(key);
  }

  private fetchLocked(request: Request, sink: ItemSink): Item | undefined {
    this.lock.acquire();
    const item = this.commands.fetch(request);
    if (item !== undefined) sink.accept(item);
    if (item !== undefined && request.isUse) this.parts.items.marks.noteUse(item.ref, this.now, true);
    this.lock.release();
    return item;
  }
}
