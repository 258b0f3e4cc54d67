import { expect } from "../../pmem/errors.js";
import { NULL, type Ref } from "../../pmem/units.js";
import { Budget, blocksMax } from "../bounds.js";
import { type Box, everywhere } from "./box.js";
import { NO_SLOT, type Nodes, Slots } from "./nodes.js";

/** Whoever owns the boxes keeps a word with each, for the tree. It need not be flushed, and may read as anything. */
export interface Owners {
  leafHintOf(owner: Ref): Ref;
  noteLeaf(owner: Ref, leaf: Ref): void;
}

/**
 * Finds the entry that refers to an owner or a node. To search for it by its box, as the paper does, takes as long as
 * there are boxes in that place. So each has a hint at the node that holds it, which is verified before use. Only a
 * crash makes one wrong, and the search then mends it.
 */
export class Locator {
  /** Of the entry last found. */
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

  /** Points the hints of all that the node holds at it. */
  adoptEntries(node: Ref): void {
    const { nodes } = this;
    const { at, count } = nodes.slotsOf(nodes.verified(node), this.slots);
    const isLeaf = nodes.levelOf(node) === 0;
    for (let nth = 0; nth < count; nth++) {
      if (isLeaf) this.owners.noteLeaf(nodes.referenceAt(node, at[nth]), node);
      else nodes.noteParent(nodes.childAt(node, at[nth]), node);
    }
  }

  /** Every taken block of the class is a node of the tree, and a reference is in only one. */
  private holds(node: Ref, reference: Ref): boolean {
    const { nodes } = this;
    this.slot = nodes.heap.ledger.hasBlockAt(nodes.sizeClass, node) ? nodes.slotWith(node, reference) : NO_SLOT;
    return this.slot !== NO_SLOT;
  }

  private searchFor(reference: Ref, level: number, box: Box): Ref {
    const { nodes } = this;
    const root = nodes.verified(nodes.anchor.root);
    const budget = new Budget(blocksMax(nodes.heap, nodes.sizeClass));
    const holder = this.searchUnder(root, nodes.levelOf(root) - level, reference, box, budget);
    expect(holder !== NULL, "the tree of boxes lacks an entry");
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
