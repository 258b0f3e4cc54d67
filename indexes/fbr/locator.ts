/** Finds the leaf that holds a box, or the parent of a node, usually without a search. */
import { expectIntact } from "../../base/errors.js";
import { NULL, type Ref } from "../../base/units.js";
import { Budget, blocksMax } from "../bounds.js";
import { type Box, everywhere } from "./box.js";
import { NO_SLOT, type Nodes, Slots } from "./nodes.js";

/**
 * The owner of a box (an item) keeps one word for the tree: a hint of its leaf. It need not be flushed, and may hold
 * any value.
 */
export interface Owners {
  leafHintOf(owner: Ref): Ref;
  noteLeaf(owner: Ref, leaf: Ref): void;
}

/**
 * The paper searches for an entry by its box, which is slow where many boxes overlap. So each owner and each node has a
 * hint of the node that holds it, which is verified before use. Only a crash makes a hint wrong. A search then finds
 * the entry and repairs the hint.
 */
export class Locator {
  /** The slot of the entry that was last found. */
  slot: number = NO_SLOT;
  private readonly slots: Slots;

  constructor(
    private readonly nodes: Nodes,
    private readonly owners: Owners,
  ) {
    this.slots = new Slots(nodes.layout);
  }

  leafOf(owner: Ref, box: Box): Ref {
    const hint = this.owners.leafHintOf(owner);
    return this.nodes.verified(this.holds(hint, owner) ? hint : this.searchFor(owner, 0, box), 0);
  }

  /** The node must not be the root. */
  parentOf(node: Ref): Ref {
    const { nodes } = this;
    const hint = nodes.parentHintOf(node);
    const level = nodes.levelOf(node) + 1;
    const parent = this.holds(hint, node) ? hint : this.searchFor(node, level, everywhere(nodes.dimensions));
    return nodes.verified(parent, level);
  }

  /** Makes the hint of each child or owner in the node point at the node. */
  adoptEntries(node: Ref): void {
    const { nodes } = this;
    const { at, count } = nodes.slotsOf(nodes.verified(node), this.slots);
    const isLeaf = nodes.levelOf(node) === 0;
    for (let nth = 0; nth < count; nth++) {
      if (isLeaf) this.owners.noteLeaf(nodes.referenceAt(node, at[nth]), node);
      else nodes.noteParent(nodes.childAt(node, at[nth]), node);
    }
  }

  /**
   * Whether `node` is a node that has the reference. That proves a hint right: every taken block of the class is a node
   * of the tree, and only one node has each reference.
   */
  private holds(node: Ref, reference: Ref): boolean {
    const { nodes } = this;
    this.slot = nodes.heap.metadata.hasBlockAt(nodes.sizeClass, node) ? nodes.slotWith(node, reference) : NO_SLOT;
    return this.slot !== NO_SLOT;
  }

  private searchFor(reference: Ref, level: number, box: Box): Ref {
    const { nodes } = this;
    const root = nodes.verified(nodes.anchor.root);
    const budget = new Budget(blocksMax(nodes.heap, nodes.sizeClass));
    const holder = this.searchUnder(root, nodes.levelOf(root) - level, reference, box, budget);
    expectIntact(holder !== NULL, "the tree of boxes lacks an entry");
    this.adoptEntries(holder);
    return holder;
  }

  private searchUnder(node: Ref, depth: number, reference: Ref, box: Box, budget: Budget): Ref {
    const { nodes } = this;
    budget.spend();
    if (depth <= 0) return this.holds(node, reference) ? node : NULL;
    const { at, count } = nodes.keepMeeting(node, nodes.slotsOf(node, this.slots), box);
    for (const slot of at.slice(0, count)) {
      const holder = this.searchUnder(nodes.referenceAt(node, slot), depth - 1, reference, box, budget);
      if (holder !== NULL) return holder;
    }
    return NULL;
  }
}
