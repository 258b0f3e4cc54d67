import type { Slice } from "../base/bytes.js";
import type { Uint64 } from "../base/decimal.js";
import type { Seconds } from "../base/units.js";
import { type Length, NULL } from "../base/units.js";
import { unixTime } from "../base/wall-clock.js";
import type { IndexKind } from "../indexes/index.js";
import { ClassCounter, Counter, type Counters } from "../metrics/counters.js";
import { Operation } from "../metrics/timings.js";
import type { Heap } from "../pmem/heap/heap.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import type { Usage } from "../pmem/heap/usage.js";
import type { Geometry } from "../pmem/layout.js";
import { LayeredMedium } from "../pmem/media/layered.js";
import type { Medium } from "../pmem/medium.js";
import { Boxes } from "./api/box-commands.js";
import { KeyRanges } from "./api/key-ranges.js";
import { type BoxKind, DEFAULT_DIMENSIONS, SERVER_BOX_KIND } from "./boxes/kind.js";
import { WriteLock } from "./changes/write-lock.js";
import { ExpiryRules } from "./item/expiry.js";
import type { Item } from "./item/item.js";
import { Composer } from "./item/item-builder.js";
import { Root } from "./item/root.js";
import type { Serials } from "./item/serials.js";
import type { UsageMarks } from "./item/usage-marks.js";
import { Verifier } from "./item/verifier.js";
import { heapOver } from "./open/recovery.js";
import { BoxSearch } from "./read/box-search.js";
import { ItemScanner, type Visitor } from "./read/item-scanner.js";
import { type KeyBatch, Prefetcher } from "./read/prefetcher.js";
import { type ItemSink, Read, Reader } from "./read/reader.js";
import { type Exptime, Outcome, type Request } from "./request.js";
import { Space } from "./space/space.js";
import { Gauges } from "./stats/gauges.js";
import { RequestCounts } from "./stats/request-counts.js";
import type { Mutex } from "./sync/mutex.js";
import type { Versions } from "./sync/versions.js";
import type { SharedLog } from "./wal/appender.js";
import { WriteAheadLog } from "./wal/write-ahead-log.js";
import { Writer, type WriterOptions } from "./write/commands.js";
import { Table } from "./write/item-mutations.js";

export interface StoreOptions extends WriterOptions {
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
  readonly access: UsageMarks;
  readonly lock: Mutex;
  readonly serials: Serials;
  readonly counters: Counters;
  /** From `Verifier.share`. A store that is the pool's only one needs none. */
  readonly verified?: SharedArrayBuffer;
  readonly log?: SharedLog;
  readonly boxDimensions?: number;
  readonly boxKind?: BoxKind;
}

/** After this many disturbed reads of a key, the reader takes the lock. */
const OPTIMISTIC_READS_MAX = 4;

/**
 * The cache, as a protocol sees it. Each thread has its own. This class takes the lock and keeps the counts; what
 * the commands mean is in the reader and the writer.
 *
 * A write has survived `kill -9` by the time that it returns. An exception leaves the lock held, on purpose: the
 * process is about to end, and no other thread may build on half an operation.
 * @singleton
 */
export class Store {
  readonly counters: Counters;
  readonly survey: ItemScanner;
  readonly ranges: KeyRanges;
  readonly boxes: Boxes;
  readonly gauges: Gauges;
  readonly hidesCas: boolean;
  /** For whoever times requests. */
  lastOperation: Operation = Operation.none;
  /** While this is set, each `write` keeps the lock for the next. Whoever sets it must soon call `endRun`. */
  expectsAnotherWrite: boolean = false;
  private readonly journal: WriteAheadLog | undefined;
  private readonly access: UsageMarks;
  private readonly lock: Mutex;
  private readonly writeLock: WriteLock;
  private readonly serials: Serials;
  private readonly heap: Heap;
  private readonly versions: Versions;
  private readonly table: Table;
  private readonly expiryRules: ExpiryRules;
  private readonly space: Space;
  private readonly reader: Reader;
  private readonly composer: Composer;
  private readonly writer: Writer;
  private readonly warmer: Prefetcher;
  private readonly tally: RequestCounts;
  private readonly optimisticReads: number;

  constructor(parts: StoreParts, options: StoreOptions) {
    const { medium, indexKind, versions, counters, serials, lock, boxKind = SERVER_BOX_KIND } = parts;
    this.counters = counters;
    this.hidesCas = options.hidesCas;
    this.access = parts.access;
    this.lock = lock;
    this.serials = serials;
    this.heap = heapOver(medium, parts.geometry, indexKind, versions);
    this.versions = versions;
    const verifier = new Verifier(this.heap.metadata, counters, parts.verified);
    this.journal = parts.log && new WriteAheadLog(parts.log, medium, this.heap.metadata, verifier, counters, versions);
    this.writeLock = new WriteLock(lock, this.journal, counters);
    this.expiryRules = new ExpiryRules(medium, versions, this.journal);
    const table = new Table(this.heap, parts.access, verifier, this.expiryRules, this.journal, indexKind, boxKind);
    this.table = table;
    this.space = new Space(table, this.expiryRules, counters, options.evicts);
    this.reader = new Reader(table, versions, this.expiryRules, counters);
    this.composer = new Composer(table, this.space, serials);
    this.writer = new Writer(table, this.composer, this.expiryRules, counters, options);
    this.survey = new ItemScanner(table, this.lock, this.expiryRules);
    this.ranges = new KeyRanges(table, indexKind, this.writeLock, this.expiryRules, counters);
    this.gauges = new Gauges(this.heap.metadata, parts.access);
    this.tally = new RequestCounts(counters, this.heap.classes);
    this.warmer = new Prefetcher(table);
    this.optimisticReads = options.locksReads ? 0 : OPTIMISTIC_READS_MAX;
    const { reader, writer, writeLock } = this;
    const finder = new BoxSearch(table, lock, this.expiryRules, counters, this.optimisticReads);
    this.boxes = new Boxes(parts.boxDimensions ?? DEFAULT_DIMENSIONS, {
      table,
      reader,
      writer,
      finder,
      lock: writeLock,
      counters,
    });
  }

  get now(): Seconds {
    return this.expiryRules.now;
  }

  /** The value that the last successful `adjust` stored. */
  get adjustedValue(): Slice {
    return this.writer.digits;
  }

  /** The fields and the value's length of the item that the last successful `write` or `adjust` stored. */
  get written(): Item {
    return this.composer.item;
  }

  casIdOf(item: Item): Uint64 {
    return this.writer.casIdOf(item);
  }

  expiryOf(exptime: Exptime): Seconds {
    return this.expiryRules.expiryOf(exptime);
  }

  /** Must come before each batch of requests. All threads share one clock, which stands still while the lock is held. */
  tick(): void {
    if (unixTime() !== this.now) {
      this.lock.acquire();
      // Read again under the lock, so that a thread that was held up cannot set the clock back.
      this.versions.now = unixTime();
      this.lock.release();
    }
    this.runDueWork();
  }

  /** In place of `tick`, for a store that follows another clock. */
  setClock(now: Seconds): void {
    this.versions.now = now;
    this.runDueWork();
  }

  private runDueWork(): void {
    this.journal?.retireSome();
    if (!this.expiryRules.isFlushDue) return;
    this.writeLock.acquire();
    if (this.expiryRules.isFlushDue) this.flushNow();
    this.writeLock.release();
  }

  /** Readies the processor's cache for requests on these keys. It changes nothing but their speed. */
  prefetch(batch: KeyBatch): void {
    this.warmer.prefetch(batch);
  }

  get(key: Slice, sink: ItemSink): boolean {
    this.lastOperation = Operation.get;
    let read = Read.disturbed;
    for (let tries = 0; read === Read.disturbed && tries < this.optimisticReads; tries++) {
      if (tries > 0) this.counters.add(Counter.readRetries, 1);
      read = this.reader.read(key, sink);
    }
    if (read !== Read.hit && read !== Read.miss) {
      this.writeLock.acquire();
      this.table.find(key);
      read = this.reader.read(key, sink);
      this.writeLock.release();
    }
    return this.tally.lookup(read === Read.hit ? this.reader.item : undefined, ClassCounter.getHits, Counter.getMisses);
  }

  /** A `get` that may also touch, claim or create its item. It takes the lock only if it does. */
  fetch(request: Request, sink: ItemSink): boolean {
    this.lastOperation = request.touches ? Operation.touch : Operation.get;
    let read = Read.disturbed;
    for (let tries = 0; read === Read.disturbed && !request.touches && tries < this.optimisticReads; tries++) {
      if (tries > 0) this.counters.add(Counter.readRetries, 1);
      read = this.reader.fetch(request, sink);
    }
    let item = read === Read.hit ? this.reader.item : undefined;
    if (read !== Read.hit && read !== Read.miss) item = this.fetchLocked(request, sink);
    if (request.touches) return this.tally.lookup(item, ClassCounter.touchHits, Counter.touchMisses);
    return this.tally.lookup(item, ClassCounter.getHits, Counter.getMisses);
  }

  /** Shows the item and changes nothing, not even a count. */
  peek(key: Slice, visit: Visitor): boolean {
    this.writeLock.acquire();
    this.table.find(key);
    const isHit = this.reader.find(key) === Read.hit;
    if (isHit) visit(this.reader.item);
    this.writeLock.release();
    return isHit;
  }

  /** Whether an item may be this large. A `write` must be within the limit. */
  fits(keyLength: Length, valueLength: Length, clientFlags: number): boolean {
    return this.writer.fits(keyLength, valueLength, clientFlags);
  }

  write(request: Request): Outcome {
    this.lastOperation = Operation.set;
    this.writeLock.acquire();
    const outcome = this.writer.write(request);
    if (this.expectsAnotherWrite) this.writeLock.keep();
    else this.writeLock.release();
    this.tally.write(request.mode, outcome, this.classOf(request.key.length, request.value.length));
    return outcome;
  }

  /** Ends a run of writes under one hold of the lock. */
  endRun(): void {
    this.expectsAnotherWrite = false;
    this.lock.releaseKept();
  }

  /** Takes a copy of another pool's item, with its serial. Unless it is `inOrder`, a later one under that key stays. */
  adopt(item: Item, isInOrder: boolean): Outcome {
    this.writeLock.acquire();
    const isThere = !isInOrder && this.table.find(item.key) !== NULL && this.reader.find(item.key) === Read.hit;
    const isOutdated = isThere && this.reader.item.serial > item.serial;
    const outcome = isOutdated ? Outcome.done : this.composer.putCopy(item);
    this.writeLock.release();
    return outcome;
  }

  /** Lets a later start tell how long the server was down. */
  noteAlive(): void {
    if (this.heap.medium.loadFixed(Root.lastAlive) >>> 0 !== this.now)
      this.heap.medium.storeFixed(Root.lastAlive, this.now);
  }

  /** Stands in for a `set` that was refused, which must not leave the old value to be read as current. */
  discard(key: Slice): void {
    this.writeLock.acquire();
    this.writer.discard(key);
    this.writeLock.release();
  }

  adjust(request: Request): Outcome {
    this.lastOperation = Operation.adjust;
    this.writeLock.acquire();
    const outcome = this.writer.adjust(request);
    this.writeLock.release();
    this.tally.adjustment(request, outcome, this.classOf(request.key.length, this.adjustedValue.length));
    return outcome;
  }

  remove(request: Request): Outcome {
    this.lastOperation = Operation.delete;
    this.writeLock.acquire();
    const outcome = this.writer.remove(request);
    this.writeLock.release();
    this.tally.removal(request, outcome === Outcome.done ? this.writer.current : undefined);
    return outcome;
  }

  /** Kills all items now, or all that exist when `exptime` comes, in constant time. */
  flush(exptime: Exptime): void {
    const deadline = this.expiryRules.expiryOf(exptime);
    this.writeLock.acquire();
    if (deadline <= this.now || this.expiryRules.isFlushDue) this.flushNow();
    if (deadline > this.now) this.expiryRules.scheduleFlush(deadline);
    this.writeLock.release();
    this.counters.add(Counter.flushes, 1);
  }

  /** What the replies made so far have to `commit`, or 0 if they can go at once. */
  get uncommittedMark(): number {
    return this.journal?.unsyncedEnd ?? 0;
  }

  /** Must come between a request and its reply, a read's too. With a log, it waits until that is on the disk. */
  commit(mark: number = this.uncommittedMark): void {
    this.journal?.sync(mark);
  }

  /** A thread's last call. */
  close(): void {
    this.noteAlive();
    this.writeLock.briefly(() => this.journal?.settle());
    this.commit();
  }

  /** Has the sweep look for flushed items, which came in by `adopt`. */
  sweepFlushed(): void {
    this.writeLock.briefly(() => this.space.sweeper.startFlushRound());
  }

  /** A little background work: a step of the log's snapshot, or the dead items of one span. False if there was none. */
  sweep(): boolean {
    const { journal } = this;
    if (journal?.isSnapshotting) {
      this.writeLock.briefly(() => journal.isSnapshotting && journal.step());
      return true;
    }
    if (journal?.retireSome()) return true;
    if (!this.space.sweeper.hasWork) return false;
    this.writeLock.acquire();
    this.space.sweeper.step();
    this.writeLock.release();
    return true;
  }

  /** Moves what this thread's medium has counted to where the others can read it. A plain file flushes nothing. */
  publishFlushes(): void {
    const { medium } = this.heap;
    if (!(medium instanceof LayeredMedium)) return;
    this.counters.add(Counter.flushedLines, medium.flushedLines);
    this.counters.add(Counter.fences, medium.fences);
    medium.flushedLines = 0;
    medium.fences = 0;
  }

  /** Dead items count until they are swept. */
  usage(): Usage {
    this.lock.acquire();
    const usage = this.gauges.usage();
    this.lock.release();
    return usage;
  }

  private fetchLocked(request: Request, sink: ItemSink): Item | undefined {
    this.writeLock.acquire();
    const item = this.writer.fetch(request);
    if (item !== undefined) sink.accept(item);
    if (item !== undefined && request.isUse) this.access.noteUse(item.ref, this.now, true);
    this.writeLock.release();
    if (item !== undefined && request.wasCreated) this.counters.add(Counter.itemsStored, 1);
    return item;
  }

  private flushNow(): void {
    this.space.sweeper.startFlushRound();
    this.expiryRules.flushBelow(this.serials.take());
  }

  private classOf(keyLength: Length, valueLength: Length): SizeClass {
    return this.heap.classes.forLeaf(this.composer.item.bytesWith(keyLength, valueLength));
  }
}
