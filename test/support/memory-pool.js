import { randomBytes } from "node:crypto";
import { loadIndex } from "../../dist/indexes/registry.js";
import { Slice } from "../../dist/pmem/bytes.js";
import { fileMedium } from "../../dist/pmem/file-medium.js";
import { Heap } from "../../dist/pmem/heap/heap.js";
import { lastSequence } from "../../dist/pmem/heap/intent.js";
import { Geometry } from "../../dist/pmem/layout.js";
import { formatPool } from "../../dist/pmem/pool-file.js";
import { Access, accessBytes } from "../../dist/store/access.js";
import { checkStore } from "../../dist/store/check.js";
import { Counters } from "../../dist/store/counters.js";
import { Serials } from "../../dist/store/serials.js";
import { privateHeap, recoverStore } from "../../dist/store/start.js";
import { Store } from "../../dist/store/store.js";
import { TreeLock } from "../../dist/store/tree-lock.js";
import { VERSIONS_BYTES, Versions } from "../../dist/store/versions.js";
import { Cache } from "./cache.js";

export const MIB = 2 ** 20;

/** A pool in plain memory, for the tests that are not about files. */
export class MemoryPool {
  static async create({ mib = 4, indexName = "wort" } = {}) {
    const pool = new MemoryPool(new ArrayBuffer(mib * MIB), await loadIndex(indexName));
    formatPool(pool.medium, { poolBytes: mib * MIB, indexName, hashSeed: randomBytes(16) }, Heap.format);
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
    const { geometry, indexKind } = this;
    recoverStore(privateHeap(medium, geometry, indexKind));
    const versions = new Versions(new ArrayBuffer(VERSIONS_BYTES));
    versions.reset(lastSequence(medium));
    const parts = {
      medium,
      geometry,
      indexKind,
      versions,
      access: new Access([new ArrayBuffer(accessBytes(geometry))], geometry),
      lock: new TreeLock(TreeLock.share()),
      serials: new Serials(medium, Serials.share(medium)),
      counters: new Counters(Counters.share(1), 0),
    };
    return new Cache(new Store(parts, { itemMaxBytes: MIB, evicts: true, locksReads: false, ...options }));
  }

  check() {
    return checkStore(privateHeap(this.medium, this.geometry, this.indexKind), this.indexKind);
  }

  /** Where `text` first lies in the pool. */
  offsetOf(text) {
    return Buffer.from(this.buffer).indexOf(Slice.of(text).toBuffer());
  }
}

export class Killed extends Error {}

/** Wraps a medium so that its process "dies" just before its store number `storesLeft` + 1, as under `kill -9`. */
export function mortal(medium) {
  const wrapper = Object.create(medium);
  wrapper.storesLeft = Number.POSITIVE_INFINITY;
  for (const name of ["store32", "storeFixed", "storeBytes", "commit32", "commitCount"]) {
    wrapper[name] = (...args) => {
      if (wrapper.storesLeft-- <= 0) throw new Killed();
      medium[name](...args);
    };
  }
  return wrapper;
}
