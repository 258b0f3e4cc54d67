/**
 * A client's cache of routes: its copies of the prefix nodes that it has visited, in one buffer.
 *
 * A copy has the layout of its node, with *links* in place of children. A link is 0 if it is unknown, positive for
 * another copy, and negative for a route: │ data node │ its epoch │. A client is never told of a change. But a data
 * node's range never shrinks, so a route is valid while its node has that epoch, however old the copies that lead to it
 * are.
 *
 * Copies and routes are appended. When the buffer is full, those that are still reachable move to a new buffer, sized
 * to fit them. So it grows with the tree, and not with the number of changes.
 */
import { Bytes, copyBytes, Slice, sharedLength } from "../../base/bytes.js";
import { type Length, MIB, NULL, type Offset, type Ref } from "../../base/units.js";
import { roundUp } from "../../pmem/layout.js";
import { NO_EPOCH, type Words } from "./data-nodes.js";
import { branchOf, lastOf, Prefix, prefixAt, rangeFor, rangesOf, sizeFrom, slotOf } from "./prefix-nodes.js";

const BUFFER_MIN_BYTES: Length = 64 * 1024;
/** Enough for about twenty million keys. If the routes outgrow it, the cache is emptied. */
const BUFFER_MAX_BYTES: Length = 32 * MIB;
/** A new buffer is at most this full, so that moves are rare. */
const KEPT_SHARE_MAX: number = 3 / 4;
const ROOT_LINK: Offset = 0;
const LINK_BYTES: Length = 4;

const enum Route {
  node = 0,
  epoch = node + 4,
  bytes = epoch + 4,
}

export function startOf(copy: Ref): Offset {
  return copy as number;
}

/** A buffer that is read like a pool. Its references are byte offsets. */
export class Copies implements Words {
  readonly bytes: Bytes;

  constructor(length: Length) {
    this.bytes = Bytes.allocate(length);
  }

  load32(copy: Ref, at: Offset): number {
    return this.bytes.view.getInt32(copy + at, true);
  }

  store32(copy: Ref, at: Offset, value: number): void {
    this.bytes.view.setInt32(copy + at, value, true);
  }

  prefixOf(copy: Ref, slice: Slice): Slice {
    return slice.point(this.bytes, copy + prefixAt(this, copy), branchOf(this, copy));
  }

  sizeOf(copy: Ref): Length {
    return sizeFrom(this.load32(copy, Prefix.header));
  }

  /** The bytes of all copies and routes that are reachable from a link. */
  bytesBelow(link: number): Length {
    if (link <= 0) return link === 0 ? 0 : Route.bytes;
    const copy = link as Ref;
    let bytes = roundUp(this.sizeOf(copy), LINK_BYTES);
    for (let slot: Offset = Prefix.children; slot < prefixAt(this, copy); slot += LINK_BYTES)
      bytes += this.bytesBelow(this.load32(copy, slot));
    return bytes;
  }

  /** Whether the key starts with the prefix of the copy. */
  covers(copy: Ref, key: Slice): boolean {
    const length = branchOf(this, copy);
    return (
      length <= key.length &&
      sharedLength(this.bytes, copy + prefixAt(this, copy), key.bytes, key.start, length) === length
    );
  }
}

export class Routes {
  copies: Copies = new Copies(BUFFER_MIN_BYTES);
  // Where the last key led: the last copy on its path (or NULL), the range in that copy, and the data node.
  parent: Ref = NULL;
  range: number = 0;
  node: Ref = NULL;
  epoch: number = NO_EPOCH;
  private used: Length = ROOT_LINK + LINK_BYTES;
  private readonly prefix: Slice = new Slice();

  /** Whether there is a route for the key. No prefix is compared, because the data node's keys are. */
  follow(key: Slice): boolean {
    const { copies } = this;
    let link = copies.load32(NULL, ROOT_LINK);
    this.parent = NULL;
    while (link > 0) {
      this.parent = link as Ref;
      this.range = rangeFor(copies, this.parent, key, branchOf(copies, this.parent));
      link = copies.load32(this.parent, slotOf(this.range));
    }
    if (link === 0) return false;
    this.node = copies.load32(-link as Ref, Route.node) as Ref;
    this.epoch = copies.load32(-link as Ref, Route.epoch);
    return true;
  }

  /** Whether the key starts with every prefix on its path. */
  covers(key: Slice): boolean {
    return this.parent === NULL || this.copies.covers(this.parent, key);
  }

  /**
   * Caches the result of a valid walk: `depth` prefix nodes, which lie `Prefix.bytesMax` apart in `trail`, and the data
   * node at its end.
   */
  learn(key: Slice, trail: Copies, depth: number, node: Ref, epoch: number): void {
    this.makeRoom(depth * Prefix.bytesMax + Route.bytes);
    const { copies } = this;
    let link = ROOT_LINK;
    this.parent = NULL;
    for (let level = 0; level < depth; level++) {
      this.parent = this.updateCopy(link, trail, (level * Prefix.bytesMax) as Ref);
      this.range = rangeFor(copies, this.parent, key, branchOf(copies, this.parent));
      link = this.parent + slotOf(this.range);
    }
    this.node = node;
    this.epoch = epoch;
    if (epoch === NO_EPOCH) {
      if (this.covers(key)) copies.store32(NULL, link, 0);
      return;
    }
    const old = copies.load32(NULL, link);
    const route = old < 0 ? (-old as Ref) : this.take(Route.bytes);
    copies.store32(route, Route.node, node);
    copies.store32(route, Route.epoch, epoch);
    copies.store32(NULL, link, -route);
  }

  private makeRoom(wanted: Length): void {
    const old = this.copies;
    if (this.used + wanted <= old.bytes.u8.length) return;
    const root = old.load32(NULL, ROOT_LINK);
    const needed = LINK_BYTES + old.bytesBelow(root) + wanted;
    let room = BUFFER_MIN_BYTES;
    while (needed > room * KEPT_SHARE_MAX) room *= 2;
    this.copies = new Copies(Math.min(room, BUFFER_MAX_BYTES));
    this.used = ROOT_LINK + LINK_BYTES;
    if (room <= BUFFER_MAX_BYTES) this.copies.store32(NULL, ROOT_LINK, this.move(old, root));
  }

  /** Copies all that is reachable from a link of `old` into the new buffer, and returns the new link. */
  private move(old: Copies, link: number): number {
    if (link <= 0) return link === 0 ? 0 : -this.append(old, -link as Ref, Route.bytes);
    const { copies } = this;
    const copy = this.append(old, link as Ref, old.sizeOf(link as Ref));
    for (let slot: Offset = Prefix.children; slot < prefixAt(copies, copy); slot += LINK_BYTES)
      copies.store32(copy, slot, this.move(old, copies.load32(copy, slot)));
    return copy;
  }

  /** Makes `link` lead to a copy with the same prefix and ranges as `fresh`. */
  private updateCopy(link: Offset, trail: Copies, fresh: Ref): Ref {
    const { copies } = this;
    const old = copies.load32(NULL, link) as Ref;
    const prefix = trail.prefixOf(fresh, this.prefix);
    const hasSamePrefix = old > 0 && branchOf(copies, old) === prefix.length && copies.covers(old, prefix);
    if (
      hasSamePrefix &&
      sharedLength(copies.bytes, startOf(old), trail.bytes, startOf(fresh), Prefix.children) === Prefix.children
    )
      return old;
    const copy = this.append(trail, fresh, trail.sizeOf(fresh));
    copies.bytes.u8.fill(0, copy + Prefix.children, copy + prefixAt(copies, copy));
    if (hasSamePrefix) this.keepUnchangedLinks(copy, old);
    copies.store32(NULL, link, copy);
    return copy;
  }

  /** Keeps the links of the ranges that have not changed. A split changes only one range. */
  private keepUnchangedLinks(copy: Ref, old: Ref): void {
    const [ranges, oldRanges] = [rangesOf(this.copies, copy), rangesOf(this.copies, old)];
    for (let nth = 0, oldNth = 0; nth < ranges.length; nth++) {
      while (lastOf(oldRanges, oldNth) < ranges[nth].first) oldNth++;
      const isSame = oldRanges[oldNth].first === ranges[nth].first && lastOf(oldRanges, oldNth) === lastOf(ranges, nth);
      if (isSame) this.copies.store32(copy, slotOf(nth), oldRanges[oldNth].child);
    }
  }

  private append(from: Copies, original: Ref, bytes: Length): Ref {
    const copy = this.take(bytes);
    copyBytes(this.copies.bytes, startOf(copy), from.bytes, startOf(original), bytes);
    return copy;
  }

  private take(bytes: Length): Ref {
    const start: number = this.used;
    this.used += roundUp(bytes, LINK_BYTES);
    return start as Ref;
  }
}
