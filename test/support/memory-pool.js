import { DEFAULT_INDEX, loadIndex } from "../../dist/indexes/registry.js";
import { Counters } from "../../dist/metrics/counters.js";
import { Heap } from "../../dist/pmem/heap/heap.js";
import { HeldSpans } from "../../dist/pmem/heap/held-spans.js";
import { lastSequence } from "../../dist/pmem/heap/intent.js";
import { Geometry } from "../../dist/pmem/layout.js";
import { fileMedium } from "../../dist/pmem/media/file.js";
import { formatPool } from "../../dist/pmem/pool-file.js";
import { Serials } from "../../dist/store/item/serials.js";
import { UsageMarks, usageMarksBytes } from "../../dist/store/item/usage-marks.js";
import { Verifier } from "../../dist/store/item/verifier.js";
import { checkStore } from "../../dist/store/open/check.js";
import { privateHeap, recoverStore } from "../../dist/store/open/recovery.js";
import { Store } from "../../dist/store/store.js";
import { Mutex } from "../../dist/store/sync/mutex.js";
import { privateWords } from "../../dist/store/sync/shared-words.js";
import { Versions } from "../../dist/store/sync/versions.js";
import { Cache } from "./cache.js";
import { Random } from "./random.js";

export const MIB = 2 ** 20;

/** A pool in plain memory, for the tests that are not about files. */
export class MemoryPool {
  static async create({ mib = 4, indexName = DEFAULT_INDEX, isMiniature = false, boxKind, boxDimensions } = {}) {
    const kind = await loadIndex(indexName);
    const pool = new MemoryPool(new ArrayBuffer(mib * MIB), (isMiniature && kind.miniature) || kind);
    pool.boxParts = { boxKind, boxDimensions };
    formatPool(
      pool.medium,
      { poolBytes: mib * MIB, indexName, hashSeed: Buffer.from(new Random().bytes(16), "latin1") },
      Heap.format,
    );
    return pool;
  }

  constructor(buffer, indexKind) {
    this.buffer = buffer;
    this.indexKind = indexKind;
    this.geometry = new Geometry(buffer.byteLength);
    this.medium = fileMedium([buffer], this.geometry.unitShift);
  }

  /** Starts on the pool as the server does, with none of the last start's volatile state. */
  open(options = {}, medium = this.medium) {
    recoverStore(privateHeap(medium, this.geometry, this.indexKind), this.indexKind);
    return this.attach(options, medium).cache;
  }

  /** A store on a pool that needs no recovery, and the memory that holds its next serial. */
  attach(options, medium) {
    const { geometry, indexKind } = this;
    const serials = Serials.share(medium);
    const sharedWords = privateWords();
    new Versions(sharedWords).reset(lastSequence(medium));
    const parts = {
      medium,
      geometry,
      indexKind,
      sharedWords,
      marks: new UsageMarks([new ArrayBuffer(usageMarksBytes(geometry))], geometry),
      mutex: new Mutex(Mutex.share()),
      serials: new Serials(medium, serials),
      counters: new Counters(Counters.share(1), 0),
      verified: Verifier.share(geometry),
      consumers: options.consumers,
      heldSpans: HeldSpans.share(),
      ...this.boxParts,
    };
    const allOptions = { itemMaxBytes: MIB, evicts: true, locksReads: false, ...options };
    this.newStore = () => new Store(parts, allOptions);
    return { cache: new Cache(this.newStore()), nextSerial: new Float64Array(serials) };
  }

  /** Another thread's store, beside the one that was last opened. */
  sibling({ now }) {
    return new Cache(this.newStore(), now);
  }

  check() {
    return checkStore(privateHeap(this.medium, this.geometry, this.indexKind), this.indexKind);
  }
}

export class Killed extends Error {}

/** Wraps a medium so that its process "dies" just before its store number `storesLeft` + 1, as under `kill -9`. */
export function mortal(medium) {
  const wrapper = Object.create(medium);
  wrapper.storesLeft = Number.POSITIVE_INFINITY;
  for (const name of ["store32", "storeFixed", "storeDouble", "storeBytes", "commit32", "commit64", "commitCount"]) {
    wrapper[name] = (...args) => {
      if (wrapper.storesLeft-- <= 0) throw new Killed();
      medium[name](...args);
    };
  }
  return wrapper;
}
