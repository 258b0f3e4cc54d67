/**
 * Finds the keys of the live items whose boxes intersect a query. It works in short steps, and takes the lock only for
 * a step that writers keep disturbing.
 */

import { Bytes, copyBytes } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import type { Ref, Seconds } from "../../base/units.js";
import { type Box, meets, newBox } from "../../indexes/fbr/box.js";
import type { Nodes } from "../../indexes/fbr/nodes.js";
import { Position, Search, type SearchResults, START, Verdict } from "../../indexes/fbr/search.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { BoxIndex } from "../boxes/box-index.js";
import type { ExpiryRules } from "../item/expiry.js";
import { Item } from "../item/item.js";
import type { ItemIndex } from "../item/item-index.js";
import { DamagedItem } from "../item/verified-keys.js";
import type { Verifier } from "../item/verifier.js";
import type { Mutex } from "../sync/mutex.js";

const KEYS_PER_STEP = 256;
const NODES_PER_STEP = 64;
/** A page ends after this many steps, however few keys they found. */
const STEPS_PER_PAGE = 256;

/** The keys of one reply, in Latin-1. */
class Page {
  /** The keys that the current step has found. */
  keys: string[] = [];
  /** The tree may show an entry twice, if a writer is moving it. */
  readonly seen: Set<string> = new Set();
  /** Whether a key was found after the page was full. */
  hasOverflowed: boolean = false;

  constructor(readonly limit: number) {}
}

class Collector implements SearchResults {
  page: Page = new Page(0);
  query: Box = newBox(0);
  /** The time before the current step read anything. */
  now: Seconds = 0;
  isLocked: boolean = false;
  /** A key is copied here, since a Buffer makes a string fastest. */
  private readonly text: Buffer = Buffer.alloc(256);
  private readonly textBytes: Bytes = Bytes.over(this.text);

  constructor(
    private readonly item: Item,
    private readonly verifier: Verifier,
    private readonly expiryRules: ExpiryRules,
  ) {}

  get count(): number {
    return this.page.keys.length;
  }

  accept(owner: Ref): boolean {
    const { page } = this;
    if (this.isLocked && !this.verifier.verifyOrCount(owner)) return true;
    if (!this.verifier.startsIntactOrNewItem(owner)) throw new DamagedItem(owner);
    const item = this.item.load(owner);
    // The tree's copy of a box has no checksum, so the item's own decides.
    if (item.box === undefined || !meets(item.box, this.query) || this.expiryRules.isDead(item, this.now)) return true;
    copyBytes(this.textBytes, 0, item.key.bytes, item.key.start, item.key.length);
    const key = this.text.toString("latin1", 0, item.key.length);
    if (page.seen.has(key)) return true;
    page.hasOverflowed = page.seen.size === page.limit;
    if (page.hasOverflowed || page.keys.length === KEYS_PER_STEP) return false;
    page.seen.add(key);
    page.keys.push(key);
    return true;
  }

  rewind(count: number): void {
    const { page } = this;
    for (const key of page.keys.splice(count)) page.seen.delete(key);
    page.hasOverflowed = false;
  }
}

export class BoxSearch {
  private readonly collector: Collector;
  /** Reused, so that a search that ends in one step, as most do, allocates no position. */
  private spare: Position = new Position();
  private nodes: Nodes | undefined;
  private search: Search | undefined;

  constructor(
    items: ItemIndex,
    private readonly boxes: BoxIndex,
    private readonly lock: Mutex,
    private readonly expiryRules: ExpiryRules,
    private readonly counters: Counters,
    private readonly optimisticTries: number,
  ) {
    this.collector = new Collector(new Item(items.heap.medium), items.verifier, expiryRules);
  }

  /** Yields up to `limit` keys, a few at a time, and returns the position of the next page, if there is one. */
  *find(query: Box, start: Position | undefined, limit: number): Generator<string[], Position | undefined> {
    const page = new Page(limit);
    let from = start ?? START;
    for (let steps = 0; steps < STEPS_PER_PAGE && !page.hasOverflowed; steps++) {
      page.keys = [];
      this.collector.page = page;
      const verdict = this.step(query, from, this.spare);
      if (verdict === Verdict.paused) [from, this.spare] = [this.spare, new Position()];
      yield page.keys;
      if (verdict === Verdict.finished) return undefined;
    }
    return from;
  }

  private step(query: Box, from: Position, to: Position): Verdict {
    for (let tries = 0; tries < this.optimisticTries; tries++) {
      try {
        const verdict = this.tryStep(query, from, to, false);
        if (verdict !== Verdict.disturbed) return verdict;
      } catch {
        // Freed memory can hold a reference to anywhere. If the damage is real, the try under the lock throws too.
        this.collector.rewind(0);
      }
      this.counters.add(Counter.readRetries, 1);
    }
    const verdict = this.lock.forOneStep(() => this.tryStep(query, from, to, true));
    expectIntact(verdict !== Verdict.disturbed, "a node of the tree of boxes is half changed");
    return verdict;
  }

  private tryStep(query: Box, from: Position, to: Position, isLocked: boolean): Verdict {
    const { collector } = this;
    collector.query = query;
    collector.now = this.expiryRules.now;
    collector.isLocked = isLocked;
    return this.searchFor(query).step(query, from, to, NODES_PER_STEP);
  }

  private searchFor(query: Box): Search {
    const nodes = this.boxes.nodesFor(query);
    if (this.search === undefined || nodes !== this.nodes) this.search = new Search(nodes, this.collector);
    this.nodes = nodes;
    return this.search;
  }
}
