/**
 * The `Index` that level, path and cuckoo hashing and linear probing share. A *static* hash table has a fixed size, and
 * is rehashed into another when a key finds no place. A `Scheme` says where keys lie. table.ts and tables.ts have the
 * bytes and the commit words.
 *
 * A table is rehashed only when a key is added, even if it is to shrink. So a scan is complete as long as none is
 * added.
 */
import { Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { NULL, type Ref } from "../../../base/units.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import { Hasher } from "../../cceh/hash.js";
import {
  type Auditor,
  BATCH_MAX_KEYS,
  type Index,
  type IndexKind,
  type Leaves,
  type Place,
  type Shape,
} from "../../index.js";
import { KeyCounter } from "./key-counter.js";
import { scanTable } from "./scan.js";
import type { Scheme } from "./scheme.js";
import { chunkBytes, NO_SLOT, type Slot, Table } from "./table.js";
import { Tables } from "./tables.js";

type SchemeOver = (table: Table) => Scheme;

/**
 * The CCEH paper's tables start with room for 2,048 keys. That many slots also fill one page, and one segment of CCEH.
 */
const CHUNK_SLOTS = 2048;
const MINIATURE_CHUNK_SLOTS = 8;
/**
 * A table shrinks below this load. It is low, because growing in a full pool can evict most keys, and the table must
 * not then shrink again.
 */
const SPARSE_LOAD = 1 / 32;
const SHRUNK_LOAD_MAX = 1 / 4;

export function staticHashKind(schemeOver: SchemeOver, miniatureOver: SchemeOver = schemeOver): IndexKind {
  return { ...kindOf(schemeOver, CHUNK_SLOTS), miniature: kindOf(miniatureOver, MINIATURE_CHUNK_SLOTS) };
}

function kindOf(schemeOver: SchemeOver, chunkSlots: number): IndexKind {
  return {
    isOrdered: false,
    additionsDisturbScans: true,
    nodeSizes: [chunkBytes(chunkSlots)],
    open: (heap: Heap, leaves: Leaves): Index => new StaticHash(heap, leaves, schemeOver, chunkSlots),
  };
}

class HashPlace implements Place {
  leaf: Ref = NULL;
  hash: number = 0;
  slot: Slot = NO_SLOT;
}

class StaticHash implements Index<HashPlace> {
  private readonly table: Table;
  private readonly scheme: Scheme;
  private readonly tables: Tables;
  private readonly keyCounter: KeyCounter;
  private readonly hasher: Hasher;
  private readonly hashes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly lookup: HashPlace = new HashPlace();
  /** What the last attempt to grow lacked. */
  private lacked: Shortage | undefined;

  constructor(
    heap: Heap,
    private readonly leaves: Leaves,
    schemeOver: SchemeOver,
    chunkSlots: number,
  ) {
    this.table = new Table(heap, leaves, chunkSlots, false);
    this.scheme = schemeOver(this.table);
    this.tables = new Tables(heap, this.scheme, schemeOver(new Table(heap, leaves, chunkSlots, true)));
    this.keyCounter = new KeyCounter(heap);
    this.hasher = new Hasher(heap.medium);
  }

  find(key: Slice): Ref {
    return this.locate(key, this.lookup);
  }

  newPlace(): HashPlace {
    return new HashPlace();
  }

  locate(key: Slice, place: HashPlace): Ref {
    place.hash = this.hasher.hashOf(key);
    place.slot = this.tables.open() ? this.scheme.find(place.hash, key) : NO_SLOT;
    place.leaf = place.slot === NO_SLOT ? NULL : this.table.found;
    return place.leaf;
  }

  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { scheme, hashes } = this;
    if (!this.tables.open()) {
      leaves.fill(NULL, 0, count);
      return;
    }
    for (let nth = 0; nth < count; nth++) hashes[nth] = this.hasher.hashOf(keys[nth]);
    for (let nth = 0; nth < count; nth++) leaves[nth] = scheme.prefetch(hashes[nth]);
    for (let nth = 0; nth < count; nth++) {
      leaves[nth] = scheme.find(hashes[nth], undefined) === NO_SLOT ? NULL : this.table.found;
    }
  }

  prepare(key: Slice, place: HashPlace): Shortage | undefined {
    this.tables.dropSpare();
    if (this.locate(key, place) !== NULL) return undefined;
    let shortage = this.lacked === undefined ? undefined : this.resumeGrowth(this.lacked);
    if (this.isSparse()) this.shrink();
    while (shortage === undefined && !this.hasFreeSlot(place.hash)) shortage = this.grow();
    this.lacked = shortage;
    return shortage;
  }

  put(_key: Slice, { hash, slot }: HashPlace, leaf: Ref): void {
    if (slot !== NO_SLOT) this.table.setLeaf(slot, leaf);
    else this.table.fill(this.scheme.freeSlot(hash), hash, leaf);
  }

  remove(_key: Slice, { slot }: HashPlace): void {
    this.scheme.remove(slot);
    this.tables.dropSpare();
    if (!this.keyCounter.exceeds(0)) this.tables.destroy();
  }

  relocate(node: Ref): void {
    this.tables.relocate(node);
  }

  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    return this.tables.open() ? scanTable(this.scheme, cursor, limit, visit) : undefined;
  }

  /** It reports its chunks as `segments`, because a chunk has as many slots as a segment of CCEH. */
  check(auditor: Auditor): Shape {
    const { table, tables } = this;
    const nodes = tables.audit(auditor);
    if (!tables.open()) return { nodes, leaves: 0, segments: 0, slots: 0 };
    const segments = tables.chunksAt(table.order);
    const eachKey = (visit: (slot: Slot) => void): void => {
      for (let slot = 0; slot < segments * table.chunkSlots; slot++) if (table.leafAt(slot) > NULL) visit(slot);
    };
    const key = new Slice();
    let leaves = 0;
    eachKey((slot) => auditor.leaf(table.leafAt(slot)));
    eachKey((slot) => {
      this.find(this.leaves.keyOf(table.leafAt(slot), key));
      expectIntact(this.lookup.slot === slot, "a key does not lead to its slot");
      leaves++;
    });
    return { nodes, leaves, segments, slots: this.scheme.slots };
  }

  /** Whether a key with this hash can be added. It may move other keys to make room. */
  private hasFreeSlot(hash: number): boolean {
    const { scheme } = this;
    if (!this.tables.open()) return false;
    if (scheme.loadMax < 1 && this.keyCounter.exceeds(Math.floor(scheme.loadMax * scheme.slots) - 1)) return false;
    return scheme.makeFreeSlot(hash) !== NO_SLOT;
  }

  private grow(): Shortage | undefined {
    const { tables } = this;
    for (let order = tables.open() ? this.table.order + 1 : 0; ; order++) {
      const shortage = tables.request(order);
      if (shortage !== undefined || tables.rehash(order)) return shortage;
    }
  }

  /**
   * Tries again to grow, after the caller has evicted items to make room. The evictions have also freed slots in the
   * present table. But using those would fill it again and cause the same evictions, for ever. If the same class of
   * block is still missing, no room could be made, and the present table stays in use.
   */
  private resumeGrowth(lacked: Shortage): Shortage | undefined {
    if (this.isSparse()) return undefined;
    const shortage = this.grow();
    return shortage?.sizeClass === lacked.sizeClass ? undefined : shortage;
  }

  /** It shrinks only if enough pages are free, so it causes no eviction. */
  private shrink(): void {
    const { tables } = this;
    let order = 0;
    while (order < this.table.order && this.exceeds(SHRUNK_LOAD_MAX, order)) order++;
    if (tables.hasPagesFor(order) && tables.request(order) === undefined) tables.rehash(order);
  }

  private isSparse(): boolean {
    const { table } = this;
    return this.tables.open() && table.order > 0 && !this.exceeds(SPARSE_LOAD, table.order);
  }

  /** Whether the keys would fill more than `load` of a table of this order. */
  private exceeds(load: number, order: number): boolean {
    return this.keyCounter.exceeds(Math.floor(load * this.tables.chunksAt(order) * this.table.chunkSlots));
  }
}
