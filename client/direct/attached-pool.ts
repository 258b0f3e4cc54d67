/** A pool that the client has mapped, valid until its server stops. It reads items with the server's own code. */

import type { Slice } from "../../base/bytes.js";
import type { Ref, Seconds } from "../../base/units.js";
import { unixTime } from "../../base/wall-clock.js";
import type { IndexKind, Leaves } from "../../indexes/index.js";
import type { RemoteIndex } from "../../indexes/remote.js";
import { Counters } from "../../metrics/counters.js";
import { Geometry } from "../../pmem/layout.js";
import { viewOf, windowsOf } from "../../pmem/mapping.js";
import { mediumOver } from "../../pmem/media/choose.js";
import { heapOver } from "../../store/boxes/kind.js";
import { ExpiryRules } from "../../store/item/expiry.js";
import { Item, ItemKeys } from "../../store/item/item.js";
import { MARKS_WINDOW_BYTES, UsageMarks } from "../../store/item/usage-marks.js";
import { VerifiedKeys } from "../../store/item/verified-keys.js";
import { DanglingReference, Verifier } from "../../store/item/verifier.js";
import { type ItemSink, Read, Reader } from "../../store/read/reader.js";
import { LogPositions } from "../../store/sync/log-positions.js";
import { lockWordsIn } from "../../store/sync/node-locks.js";
import { ServerLiveness } from "../../store/sync/server-liveness.js";
import { SharedClock } from "../../store/sync/shared-clock.js";
import { Versions } from "../../store/sync/versions.js";
import { type PoolFiles, unmapPoolFiles } from "./files.js";
import { type RoundTripHook, SharedVerbs, type Verbs } from "./verbs.js";

export interface Keyed {
  readonly key: Buffer;
}

/** Copies of the live items of one data node, in key order. `end` is where the next node starts. */
export interface NodeOfItems<Copy extends Keyed = Keyed> {
  readonly copies: Copy[];
  readonly end: Buffer | undefined;
}

/**
 * It writes only usage marks and node locks. A read is valid only if afterwards `isCurrent` is still true, and the
 * write-ahead log is synced as far as it was written.
 */
export class AttachedPool {
  readonly liveness: ServerLiveness;
  readonly logPositions: LogPositions;
  readonly verbs: Verbs;
  /** Undefined unless the index has a remote protocol, as `canrt` does. */
  readonly remote: RemoteIndex | undefined;
  private readonly generation: number;
  private readonly versions: Versions;
  private readonly serverClock: SharedClock;
  private readonly clock: { now: Seconds } = { now: 0 };
  private readonly expiry: ExpiryRules;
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
    const sharedWords = viewOf(files.versions);
    this.liveness = new ServerLiveness(sharedWords);
    this.versions = new Versions(sharedWords);
    this.logPositions = new LogPositions(sharedWords);
    this.serverClock = new SharedClock(sharedWords);
    this.verbs = new SharedVerbs(medium, this.versions, lockWordsIn(files.access), onRoundTrip);
    this.expiry = new ExpiryRules(medium, this.clock);
    this.item = new Item(medium);
    const heap = heapOver(medium, geometry, kind, this.versions);
    const counters = new Counters(Counters.share(1), 0);
    this.verifier = new Verifier(heap.metadata, counters);
    // A reader changes no node, so a damaged key can cause only a miss.
    const keys = new VerifiedKeys(new ItemKeys(medium), this.verifier, () => true);
    const leaves = onRoundTrip === undefined ? keys : new HookedLeaves(keys, onRoundTrip);
    this.remote = kind.openRemote?.(this.verbs, leaves);
    const marks = new UsageMarks(windowsOf(files.access, MARKS_WINDOW_BYTES), geometry);
    const readable = { index: this.remote ?? kind.open(heap, keys), keys, marks, heap };
    this.reader = new Reader(readable, this.versions, this.expiry, counters);
  }

  get isCurrent(): boolean {
    return this.liveness.isAliveIn(this.generation);
  }

  read(key: Slice, sink: ItemSink): Read {
    return this.isFlushAllDue() ? Read.miss : this.reader.read(key, sink);
  }

  /** Undefined if a writer changed the node during the read. */
  nodeFrom<Copy extends Keyed>(
    remote: RemoteIndex,
    cursor: Buffer,
    copy: (item: Item) => Copy,
  ): NodeOfItems<Copy> | undefined {
    const { versions, item } = this;
    if (this.isFlushAllDue()) return { copies: [], end: undefined };
    const sequence = versions.sequence();
    try {
      const { leaves, end } = remote.nodeFrom(cursor);
      // The items of a node are fetched together.
      if (leaves.length > 0) this.onRoundTrip?.();
      const isLive = (leaf: Ref): boolean =>
        this.verifier.startsIntactItem(leaf) && !this.expiry.isDead(item.load(leaf));
      const live = leaves.flatMap((leaf) => (isLive(leaf) ? [copy(item)] : []));
      if (!leaves.every((leaf) => versions.isLookupValid(sequence, leaf))) return undefined;
      const copies = live.filter(({ key }) => key.compare(cursor) >= 0 && (end === undefined || key.compare(end) < 0));
      return { copies: copies.sort((a, b) => a.key.compare(b.key)), end };
    } catch (error) {
      if (versions.sequence() === sequence && !(error instanceof DanglingReference)) throw error;
      return undefined;
    }
  }

  /** Unmaps the files. The object must not be used afterwards. */
  release(): void {
    unmapPoolFiles(this.files);
  }

  /**
   * Whether a delayed `flush_all` is due that the server has not yet applied. Call it before reading an item, because
   * the server raises the `flush_all` mark before it clears the deadline.
   */
  private isFlushAllDue(): boolean {
    // Use the server's clock, so that no `touch` can revive an item that a read saw as expired. If the server has
    // stalled, its clock is behind, so use ours minus a second.
    this.clock.now = Math.max(this.serverClock.now, unixTime() - (this.serverClock.now === 0 ? 0 : 1));
    return this.expiry.isFlushDue;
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
