import type { IndexKind, Leaves } from "../../indexes/index.js";
import type { RemoteIndex } from "../../indexes/remote.js";
import type { Slice } from "../../pmem/bytes.js";
import { Geometry } from "../../pmem/layout.js";
import { viewOf, windowsOf } from "../../pmem/mapping.js";
import { mediumOver } from "../../pmem/media/choose.js";
import type { Ref } from "../../pmem/units.js";
import { ACCESS_WINDOW_BYTES, Access } from "../../store/access.js";
import { Beacon } from "../../store/beacon.js";
import { Counters } from "../../store/counters.js";
import { Item, ItemKeys, type Seconds } from "../../store/item.js";
import { Lifetimes } from "../../store/lifetimes.js";
import { lockWordsIn } from "../../store/node-locks.js";
import { type ItemSink, Read, Reader } from "../../store/reader.js";
import { heapOver } from "../../store/recovery.js";
import { VerifiedKeys } from "../../store/verified-keys.js";
import { DanglingReference, Verifier } from "../../store/verifier.js";
import { Versions } from "../../store/versions.js";
import { unixTime } from "../../store/wall-clock.js";
import { type PoolFiles, unmapPoolFiles } from "./files.js";
import { type RoundTripHook, SharedVerbs, type Verbs } from "./verbs.js";

export interface Keyed {
  readonly key: Buffer;
}

/** What was copied of the live items of one data node, in the order of their keys, and where the next node starts. */
export interface NodeOfItems<Copy extends Keyed = Keyed> {
  readonly copies: Copy[];
  readonly end: Buffer | undefined;
}

/**
 * A pool as one run of its server keeps it. It reads with the server's own code, and writes nothing but marks of use and
 * locks. A read counts only if afterwards `isCurrent` holds, and the log is durable as far as it was written.
 */
export class Attachment {
  readonly beacon: Beacon;
  readonly versions: Versions;
  readonly verbs: Verbs;
  /** Undefined unless the index was made for clients. */
  readonly remote: RemoteIndex | undefined;
  private readonly generation: number;
  private readonly clock: { now: Seconds } = { now: 0 };
  private readonly lifetimes: Lifetimes;
  private readonly verifier: Verifier;
  private readonly reader: Reader;
  private readonly item: Item;

  constructor(
    readonly files: PoolFiles,
    kind: IndexKind,
    private readonly onRoundTrip?: RoundTripHook,
  ) {
    const medium = mediumOver(files.pool);
    const geometry = new Geometry(files.pool.length);
    this.generation = files.generation;
    this.beacon = new Beacon(viewOf(files.versions));
    this.versions = new Versions(viewOf(files.versions));
    this.verbs = new SharedVerbs(medium, this.versions, lockWordsIn(files.access), onRoundTrip);
    this.lifetimes = new Lifetimes(medium, this.clock);
    this.item = new Item(medium);
    const heap = heapOver(medium, geometry, kind, this.versions);
    const counters = new Counters(Counters.share(1), 0);
    this.verifier = new Verifier(heap.ledger, counters);
    // A reader changes no node, so a wrong key can cost it no more than a miss.
    const keys = new VerifiedKeys(new ItemKeys(medium), this.verifier, () => true);
    const leaves = onRoundTrip === undefined ? keys : new HookedLeaves(keys, onRoundTrip);
    this.remote = kind.openRemote?.(this.verbs, leaves);
    const access = new Access(windowsOf(files.access, ACCESS_WINDOW_BYTES), geometry);
    const readable = { index: this.remote ?? kind.open(heap, keys), keys, access, heap };
    this.reader = new Reader(readable, this.versions, this.lifetimes, counters);
  }

  get isCurrent(): boolean {
    return this.beacon.isLitIn(this.generation);
  }

  read(key: Slice, sink: ItemSink): Read {
    return this.isAllFlushed() ? Read.miss : this.reader.read(key, sink);
  }

  /** Undefined if a writer got in the way. */
  nodeFrom<Copy extends Keyed>(
    remote: RemoteIndex,
    cursor: Buffer,
    copy: (item: Item) => Copy,
  ): NodeOfItems<Copy> | undefined {
    const { versions, item } = this;
    if (this.isAllFlushed()) return { copies: [], end: undefined };
    const noted = versions.sequence();
    try {
      const { leaves, end } = remote.nodeFrom(cursor);
      // The items of a node are fetched together.
      if (leaves.length > 0) this.onRoundTrip?.();
      const isLive = (leaf: Ref): boolean =>
        this.verifier.startsSoundItem(leaf) && !this.lifetimes.isDead(item.load(leaf));
      const live = leaves.flatMap((leaf) => (isLive(leaf) ? [copy(item)] : []));
      if (!leaves.every((leaf) => versions.lookupHolds(noted, leaf))) return undefined;
      const copies = live.filter(({ key }) => key.compare(cursor) >= 0 && (end === undefined || key.compare(end) < 0));
      return { copies: copies.sort((a, b) => a.key.compare(b.key)), end };
    } catch (error) {
      if (versions.sequence() === noted && !(error instanceof DanglingReference)) throw error;
      return undefined;
    }
  }

  /** Nothing of it may be used afterwards. */
  release(): void {
    unmapPoolFiles(this.files);
  }

  /** A delayed flush is due, and the server has yet to notice. It is asked first, since the server raises the mark first. */
  private isAllFlushed(): boolean {
    // By the server's clock, so that no `touch` can revive an item that was seen to expire. A stalled server's is too slow.
    this.clock.now = Math.max(this.versions.now, unixTime() - (this.versions.now === 0 ? 0 : 1));
    return this.lifetimes.isFlushDue;
  }
}

/** Reports one round trip for each item that a lookup reads, whatever its size. */
class HookedLeaves implements Leaves {
  constructor(
    private readonly keys: Leaves,
    private readonly onRoundTrip: RoundTripHook,
  ) {}

  hasKey(leaf: Ref, key: Slice): boolean {
    this.onRoundTrip();
    return this.keys.hasKey(leaf, key);
  }

  keyOf(leaf: Ref, slice: Slice): Slice {
    this.onRoundTrip();
    return this.keys.keyOf(leaf, slice);
  }
}
