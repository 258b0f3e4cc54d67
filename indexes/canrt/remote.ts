/**
 * The client's side of CANRT. With a route in its cache, a read is one fetch of a data node, and then one of each item
 * whose fingerprint matches. Without one it walks the prefix nodes, a round trip for each, and keeps what it saw.
 */
import { lowestBit } from "../../base/bits.js";
import { Slice, sharedLength } from "../../base/bytes.js";
import { BASE, NULL, type Ref } from "../../base/units.js";
import { Region } from "../../pmem/layout.js";
import { KEY_MAX_BYTES, type Leaves } from "../index.js";
import { type NodeOfLeaves, type ReadVerbs, type RemoteIndex, SEARCHES_MAX, tooBusy } from "../remote.js";
import { Data, entriesOf, entriesWith, fingerprintOf, leafAt, NO_EPOCH, TAG_SOURCE } from "./data-nodes.js";
import {
  branchOf,
  dataNodeOf,
  expectSoundCounts,
  LAST_SYMBOL,
  lastOf,
  Prefix,
  rangeFor,
  rangesOf,
  sizeFrom,
  slotOf,
} from "./prefix-nodes.js";
import { Copies, Routes, startOf } from "./routes.js";

/** The reference of the only node in `fetched`. */
const COPY: Ref = NULL;

export class RemoteCanrt implements RemoteIndex {
  private readonly routes: Routes = new Routes();
  /**
   * The prefix nodes of the last walk. It has room for one more, because a damaged header can give too large a size.
   */
  private readonly trail: Copies = new Copies((KEY_MAX_BYTES + 1) * Prefix.bytesMax);
  private readonly fetched: Copies = new Copies(Data.bytes);
  private readonly tag: number;
  /** The node version at the start of the last walk. */
  private nodeVersion: number = 0;

  constructor(
    private readonly verbs: ReadVerbs,
    private readonly leaves: Leaves,
  ) {
    this.tag = verbs.peek(BASE, TAG_SOURCE);
  }

  find(key: Slice): Ref {
    const { routes } = this;
    const fingerprint = fingerprintOf(key);
    for (let searches = 0, isRouted = routes.follow(key); searches < SEARCHES_MAX; searches++) {
      if (!isRouted && !this.walk(key)) continue;
      if (routes.node === NULL) return NULL;
      isRouted = this.fetch();
      if (!isRouted) continue;
      const leaf = this.firstWithKey(fingerprint, key);
      if (!this.isUnchanged()) continue;
      // If the key does not match the cached prefix, the miss may be wrong: the key may have got a node of its own
      // since.
      if (leaf !== NULL || routes.covers(key)) return leaf;
      isRouted = false;
    }
    throw tooBusy();
  }

  nodeFor(key: Slice): Ref {
    const { routes } = this;
    if (routes.follow(key) && routes.covers(key) && this.isInTree()) return routes.node;
    for (let searches = 0; searches < SEARCHES_MAX; searches++) if (this.walk(key)) return routes.node;
    throw tooBusy();
  }

  nodeFrom(cursor: Buffer): NodeOfLeaves {
    const { routes } = this;
    const key = Slice.of(cursor);
    for (let searches = 0, isRouted = routes.follow(key) && routes.covers(key); searches < SEARCHES_MAX; searches++) {
      if (!isRouted && !this.walk(key)) continue;
      if (routes.node === NULL) return { leaves: [], end: this.endOfRange(key) };
      isRouted = this.fetch();
      if (isRouted && this.isUnchanged())
        return { leaves: entriesOf(this.fetched, COPY).map(({ leaf }) => leaf), end: this.endOfRange(key) };
    }
    throw tooBusy();
  }

  /**
   * Walks from the root and caches the route. It ends at no data node if the key does not match a prefix. False if a
   * writer freed a node meanwhile.
   */
  private walk(key: Slice): boolean {
    const { verbs, trail } = this;
    this.nodeVersion = verbs.nodeVersion();
    verbs.read(BASE, Region.indexRoot, 4, trail.bytes, 0);
    let child = trail.load32(NULL, 0);
    let depth = 0;
    for (; child > 0 && depth < KEY_MAX_BYTES; depth++) {
      const copy = (depth * Prefix.bytesMax) as Ref;
      const bytes = Math.min(sizeFrom(verbs.peek(child as Ref, Prefix.header)), Prefix.bytesMax);
      verbs.read(child as Ref, 0, (bytes + 3) & ~3, trail.bytes, startOf(copy));
      child = trail.covers(copy, key)
        ? trail.load32(copy, slotOf(rangeFor(trail, copy, key, branchOf(trail, copy))))
        : 0;
    }
    const epoch = child < 0 ? verbs.peek(dataNodeOf(child), Data.epoch) : NO_EPOCH;
    if (child > 0 || verbs.nodeVersion() !== this.nodeVersion) return false;
    // `Routes` follows a copy's links without checks, so each copy is checked here.
    for (let level = 0; level < depth; level++) expectSoundCounts(trail, (level * Prefix.bytesMax) as Ref);
    this.routes.learn(key, trail, depth, dataNodeOf(child), epoch);
    return true;
  }

  /** False if the route is stale. */
  private fetch(): boolean {
    const { verbs, fetched } = this;
    const { node } = this.routes;
    fetched.store32(COPY, Data.version, verbs.peek(node, Data.version));
    fetched.store32(COPY, Data.bitmap, verbs.peek(node, Data.bitmap));
    verbs.read(node, Data.fingerprints, Data.end - Data.fingerprints, fetched.bytes, Data.fingerprints);
    return this.isInTree();
  }

  private isInTree(): boolean {
    const { verbs } = this;
    const { node, epoch } = this.routes;
    if (epoch === NO_EPOCH) return verbs.nodeVersion() === this.nodeVersion;
    return verbs.peek(node, Data.epoch) === epoch && verbs.peek(node, Data.tag) === this.tag;
  }

  private isUnchanged(): boolean {
    const { verbs, fetched } = this;
    const { node } = this.routes;
    return (
      verbs.peek(node, Data.bitmap) === fetched.load32(COPY, Data.bitmap) &&
      verbs.peek(node, Data.version) === fetched.load32(COPY, Data.version) &&
      this.isInTree()
    );
  }

  private firstWithKey(fingerprint: number, key: Slice): Ref {
    const { fetched } = this;
    for (
      let left = entriesWith(fetched, COPY, fingerprint) & fetched.load32(COPY, Data.bitmap);
      left !== 0;
      left &= left - 1
    ) {
      const leaf = leafAt(fetched, COPY, lowestBit(left));
      if (this.leaves.hasKey(leaf, key)) return leaf;
    }
    return NULL;
  }

  /** The lowest key above `key` that can lead to another data node, or undefined if there is none. */
  private endOfRange(key: Slice): Buffer | undefined {
    const { parent, copies, range } = this.routes;
    if (parent === NULL) return undefined;
    const prefix = copies.prefixOf(parent, new Slice());
    const bytes = prefix.toBuffer();
    if (copies.covers(parent, key)) {
      const last = lastOf(rangesOf(copies, parent), range);
      return last < LAST_SYMBOL ? Buffer.concat([bytes, Buffer.of(last + 1)]) : firstAfterAllWith(bytes);
    }
    if (bytes.compare(key.toBuffer()) > 0) return bytes;
    return firstAfterAllWith(
      bytes.subarray(
        0,
        sharedLength(prefix.bytes, prefix.start, key.bytes, key.start, Math.min(prefix.length, key.length)),
      ),
    );
  }
}

function firstAfterAllWith(prefix: Buffer): Buffer | undefined {
  const last = prefix.findLastIndex((byte) => byte < LAST_SYMBOL);
  return last < 0 ? undefined : Buffer.concat([prefix.subarray(0, last), Buffer.of(prefix[last] + 1)]);
}
