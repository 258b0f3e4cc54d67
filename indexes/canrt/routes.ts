/**
 * A client's copies of the prefix nodes that it has been through, in one piece of its own memory.
 *
 * A copy has the layout of its node, with *links* for children: 0 if unknown, another copy above zero, and below zero a
 * route: │ data node │ its epoch │. Nobody tells a client of a change. A data node's range never shrinks, so a route
 * holds for as long as its node has that epoch, however old the copies that lead to it.
 *
 * Copies and routes are appended. When the piece is full, those that a link still leads to move to a new one, of a size
 * to suit them. So it grows with the tree, and not with the number of its changes.
 */
import { Bytes, copyBytes, Slice, sharedLength } from "../../pmem/bytes.js";
import { roundUp } from "../../pmem/layout.js";
import { type Length, MIB, NULL, type Offset, type Ref } from "../../pmem/units.js";
import { NO_EPOCH, type Words } from "./data-nodes.js";
import { branchOf, lastOf, Prefix, prefixAt, rangeFor, rangesOf, sizeFrom, slotOf } from "./prefix-nodes.js";

const ROOM_MIN_BYTES: Length = 64 * 1024;
/** Enough for about twenty million keys. Routes that outgrow it are all forgotten. */
const ROOM_MAX_BYTES: Length = 32 * MIB;
/** What a move leaves free pays for the next one. */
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

/** Memory that reads like a pool, with byte offsets for references. */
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

  /** The room taken by all that a link leads to. */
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
  copies: Copies = new Copies(ROOM_MIN_BYTES);
  // Where the last key led: to this copy, or NULL if to none; to this range of it; and to this data node.
  parent: Ref = NULL;
  range: number = 0;
  node: Ref = NULL;
  epoch: number = NO_EPOCH;
  private used: Length = ROOT_LINK + LINK_BYTES;
  private readonly prefix: Slice = new Slice();

  /** Whether there is a route for the key. It compares no prefix. */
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

  /** Whether the key starts with every prefix on the way that it took. */
  covers(key: Slice): boolean {
    return this.parent === NULL || this.copies.covers(this.parent, key);
  }

  /** Takes in a walk that no writer disturbed: `depth` nodes, which lie in `trail` at their largest size, and its end. */
  learn(key: Slice, trail: Copies, depth: number, node: Ref, epoch: number): void {
    this.makeRoom(depth * Prefix.bytesMax + Route.bytes);
    const { copies } = this;
    let link = ROOT_LINK;
    this.parent = NULL;
    for (let level = 0; level < depth; level++) {
      this.parent = this.adopt(link, trail, (level * Prefix.bytesMax) as Ref);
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
    let room = ROOM_MIN_BYTES;
    while (needed > room * KEPT_SHARE_MAX) room *= 2;
    this.copies = new Copies(Math.min(room, ROOM_MAX_BYTES));
    this.used = ROOT_LINK + LINK_BYTES;
    if (room <= ROOM_MAX_BYTES) this.copies.store32(NULL, ROOT_LINK, this.move(old, root));
  }

  /** Brings over all that a link of `old` leads to, and returns the link to it here. */
  private move(old: Copies, link: number): number {
    if (link <= 0) return link === 0 ? 0 : -this.append(old, -link as Ref, Route.bytes);
    const { copies } = this;
    const copy = this.append(old, link as Ref, old.sizeOf(link as Ref));
    for (let slot: Offset = Prefix.children; slot < prefixAt(copies, copy); slot += LINK_BYTES)
      copies.store32(copy, slot, this.move(old, copies.load32(copy, slot)));
    return copy;
  }

  /** Makes `link` lead to a copy with the shape of `fresh`. */
  private adopt(link: Offset, trail: Copies, fresh: Ref): Ref {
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
    if (hasSamePrefix) this.inherit(copy, old);
    copies.store32(NULL, link, copy);
    return copy;
  }

  /** A split changes one range, and the routes of all the others still hold. */
  private inherit(copy: Ref, old: Ref): void {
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
