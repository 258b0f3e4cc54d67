/**
 * Searches the FBR-tree in steps, which take no lock and write nothing. A node's version is read before its entries,
 * and again after its whole subtree. If it has changed, the results from that subtree are dropped and the node is read
 * again. This also detects a freed node, because a node is removed from its parent before it is freed.
 *
 * A search goes through the children in order of stamp, and can stop anywhere and go on from a `Position`. Entries only
 * move forward in that order, so one that stays in the tree is found, and found again only if it has moved.
 */
import { keepOrder } from "../../base/ordering.js";
import { NULL, type Ref } from "../../base/units.js";
import { type Box, newBox } from "./box.js";
import { LEVELS_MAX, type Nodes, Slots, State } from "./nodes.js";

/** The most times that one step reads a node again because it changed. */
const REREADS_MAX = 16;

/**
 * Where a search has stopped. It is plain data, and stays valid after any write or restart. In another tree it means
 * the start.
 */
export class Position {
  /** The stamp of the node that the search is in, at each level from the leaf up. 0 comes before every node. */
  readonly stamps: Float64Array = new Float64Array(LEVELS_MAX);
  /** The next slot to read in the leaf. */
  slot: number = 0;
}

export const START: Position = new Position();

/** Collects what a search finds. Until the step ends, an owner may be a block that was freed. */
export interface SearchResults {
  readonly count: number;
  /** False if there is no room for it, which ends the step. */
  accept(owner: Ref): boolean;
  /** Drops all results but the first `count`. */
  rewind(count: number): void;
}

export const enum Verdict {
  finished,
  paused,
  /** Writers changed the nodes too often. The step has no results. */
  disturbed,
}

/** The children of a node that intersect the query, sorted by stamp. */
class Candidates {
  readonly nodes: Int32Array;
  readonly stamps: Float64Array;
  count: number = 0;

  constructor(room: number) {
    this.nodes = new Int32Array(room);
    this.stamps = new Float64Array(room);
  }

  add(node: Ref, stamp: number): void {
    const { nodes, stamps } = this;
    let place = this.count++;
    for (; place > 0 && stamps[place - 1] > stamp; place--) {
      nodes[place] = nodes[place - 1];
      stamps[place] = stamps[place - 1];
    }
    nodes[place] = node;
    stamps[place] = stamp;
  }

  has(node: Ref): boolean {
    for (let nth = 0; nth < this.count; nth++) if (this.nodes[nth] === node) return true;
    return false;
  }
}

export class Search<Found extends SearchResults = SearchResults> {
  private readonly slots: Slots;
  private readonly candidates: Candidates[] = [];
  private query: Box;
  private from: Position = START;
  private to: Position = START;
  private visitsLeft: number = 0;
  private rereadsLeft: number = 0;

  constructor(
    private readonly nodes: Nodes,
    readonly finds: Found,
  ) {
    this.slots = new Slots(nodes.layout);
    this.query = newBox(nodes.dimensions);
  }

  /**
   * Continues at `from`, and visits at most `visitsMax` further nodes. If it pauses, it writes the position to `to`.
   * While a writer runs, it may read a freed block and throw, and it may find an owner twice.
   */
  step(query: Box, from: Position, to: Position, visitsMax: number): Verdict {
    const { nodes, finds } = this;
    const { anchor } = nodes;
    const found = finds.count;
    this.query = query;
    this.from = from;
    this.to = to;
    this.visitsLeft = visitsMax;
    for (this.rereadsLeft = REREADS_MAX; this.rereadsLeft >= 0; this.rereadsLeft--) {
      const state = anchor.state;
      keepOrder();
      const { root } = anchor;
      if (root === NULL) return Verdict.finished;
      const level = nodes.levelOf(root);
      const verdict = level >>> 0 < LEVELS_MAX ? this.enter(root, level, nodes.stampOf(root), true) : Verdict.disturbed;
      keepOrder();
      if (verdict !== Verdict.disturbed && anchor.state === state) return verdict;
      finds.rewind(found);
    }
    return Verdict.disturbed;
  }

  /** `mayResume` is true if every ancestor of the node is on the path to `from`. */
  private enter(node: Ref, level: number, stamp: number, mayResume: boolean): Verdict {
    if (!Number.isSafeInteger(stamp)) return Verdict.disturbed;
    const resumes = mayResume && stamp === this.from.stamps[level];
    // Nodes on the path to `from` do not count as visits, so that every step makes progress.
    const verdict = resumes || this.visitsLeft-- > 0 ? this.read(node, level, resumes) : this.pauseBefore(0);
    if (verdict === Verdict.paused) this.to.stamps[level] = stamp;
    return verdict;
  }

  private read(node: Ref, level: number, resumes: boolean): Verdict {
    const { nodes, finds } = this;
    const found = finds.count;
    do {
      const state = nodes.stateOf(node);
      if (nodes.levelOf(node) !== level) return Verdict.disturbed;
      if ((state & State.torn) !== 0) continue;
      nodes.keepMeeting(node, nodes.slotsOf(node, this.slots), this.query);
      const verdict = level === 0 ? this.readLeaf(node, resumes) : this.readChildren(node, state, level, resumes);
      if (verdict !== Verdict.disturbed && nodes.stateOf(node) === state) return verdict;
      finds.rewind(found);
    } while (--this.rereadsLeft >= 0);
    return Verdict.disturbed;
  }

  private readLeaf(leaf: Ref, resumes: boolean): Verdict {
    const { at, count } = this.slots;
    const first = resumes ? this.from.slot : 0;
    for (let nth = 0; nth < count; nth++) {
      if (at[nth] >= first && !this.finds.accept(this.nodes.referenceAt(leaf, at[nth])))
        return this.pauseBefore(at[nth]);
    }
    return Verdict.finished;
  }

  private readChildren(node: Ref, state: number, level: number, resumes: boolean): Verdict {
    const children = this.gather(node, level);
    if (this.nodes.stateOf(node) !== state) return Verdict.disturbed;
    const first = resumes ? this.from.stamps[level - 1] : 0;
    for (let nth = 0; nth < children.count; nth++) {
      if (children.stamps[nth] < first) continue;
      // Two children with one stamp could both be on the path to `from`, where visits are not counted, so the work
      // would have no limit.
      if (nth > 0 && children.stamps[nth] === children.stamps[nth - 1]) return Verdict.disturbed;
      const child = children.nodes[nth] as Ref;
      const verdict = this.enter(child, level - 1, children.stamps[nth], resumes);
      if (this.unlistedSiblingOf(child, children) !== NULL) return Verdict.disturbed;
      if (verdict !== Verdict.finished) return verdict;
    }
    return Verdict.finished;
  }

  /**
   * Lists the children. The new sibling of a child that is splitting counts as one, so that no reader waits for the
   * writer.
   */
  private gather(node: Ref, level: number): Candidates {
    const { nodes, slots } = this;
    while (this.candidates.length < level) this.candidates.push(new Candidates(2 * slots.at.length));
    const children = this.candidates[level - 1];
    children.count = 0;
    for (let nth = 0; nth < slots.count; nth++) {
      const child = nodes.referenceAt(node, slots.at[nth]);
      children.add(child, nodes.stampOf(child));
    }
    for (let nth = 0; nth < slots.count; nth++) {
      const sibling = this.unlistedSiblingOf(nodes.referenceAt(node, slots.at[nth]), children);
      if (sibling !== NULL) children.add(sibling, nodes.stampOf(sibling));
    }
    return children;
  }

  private unlistedSiblingOf(child: Ref, children: Candidates): Ref {
    if ((this.nodes.stateOf(child) & State.splitting) === 0) return NULL;
    const sibling = this.nodes.siblingOf(child);
    return children.has(sibling) ? NULL : sibling;
  }

  /** Each ancestor adds its stamp to `to` as the recursion returns. */
  private pauseBefore(slot: number): Verdict {
    this.to.stamps.fill(0);
    this.to.slot = slot;
    return Verdict.paused;
  }
}
