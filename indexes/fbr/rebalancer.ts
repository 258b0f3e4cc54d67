/** What the two ways to split and merge nodes (in-place.ts and copy-on-write.ts) have in common. */

import type { Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { type Box, newBox } from "./box.js";
import { Edit } from "./edit.js";
import type { Locator } from "./locator.js";
import { type Nodes, Slots } from "./nodes.js";

export type Rebalancing = new (nodes: Nodes, locator: Locator) => Rebalancer;

/**
 * Moves entries between the children of one parent. Each change is one operation of the heap. It raises the parent's
 * version after the entries are in their new node, and before a reader can no longer reach them through the old one.
 */
export abstract class Rebalancer {
  /** How many new nodes a split takes. It needs as many free slots in the parent. */
  abstract readonly splitTakes: number;
  protected readonly heap: Heap;
  protected readonly parentEdit: Edit;
  protected readonly nodeEdit: Edit;
  protected readonly otherEdit: Edit;
  protected readonly slots: Slots;
  protected readonly bounds: Box;

  constructor(
    protected readonly nodes: Nodes,
    protected readonly locator: Locator,
  ) {
    this.heap = nodes.heap;
    this.parentEdit = new Edit(nodes);
    this.nodeEdit = new Edit(nodes);
    this.otherEdit = new Edit(nodes);
    this.slots = new Slots(nodes.layout);
    this.bounds = newBox(nodes.dimensions);
  }

  /** Gives the `leaving` entries of the child in `slot` a node of their own. */
  abstract split(parent: Ref, slot: number, leaving: Slots): void;

  /** Makes one node of two children. It cannot fail. */
  abstract merge(parent: Ref, slot: number, donorSlot: number): void;

  /** Moves some of the donor's entries to the child in `slot`. */
  redistribute(parent: Ref, slot: number, donorSlot: number, moving: Slots): void {
    const donor = this.otherEdit.of(this.nodes.referenceAt(parent, donorSlot));
    const receiver = this.stageCopies(parent, slot, donor.node, moving);
    this.parentEdit.of(parent).stage();
    for (let nth = 0; nth < moving.count; nth++) donor.drop(moving.at[nth]);
    donor.stage();
    this.heap.commitStaged();
    this.locator.adoptEntries(receiver);
    this.tighten(parent, slot);
    this.tighten(parent, donorSlot);
  }

  /** Shrinks the child's rectangle to its entries, and returns whether it was larger. It only makes searches quicker. */
  tighten(parent: Ref, slot: number): boolean {
    const { nodes } = this;
    return nodes.shrink(parent, slot, nodes.boundsOf(nodes.referenceAt(parent, slot), this.bounds));
  }

  /** Copies entries into the child in `slot`, and returns it. Its rectangle grows first. */
  protected stageCopies(parent: Ref, slot: number, donor: Ref, moving: Slots): Ref {
    const { nodes } = this;
    const receiver = this.nodeEdit.of(nodes.referenceAt(parent, slot));
    nodes.enlarge(parent, slot, nodes.boundsOf(donor, this.bounds));
    for (let nth = 0; nth < moving.count; nth++) receiver.addCopy(donor, moving.at[nth]);
    receiver.restamp();
    receiver.stage();
    return receiver.node;
  }

  /** Writes a node with the `leaving` entries of another. */
  protected buildSibling(node: Ref, leaving: Slots): Ref {
    const sibling = this.otherEdit.ofNew(this.nodes.levelOf(node));
    for (let nth = 0; nth < leaving.count; nth++) sibling.addCopy(node, leaving.at[nth]);
    return sibling.complete();
  }

  protected addToParent(child: Ref): void {
    this.parentEdit.add(this.nodes.boundsOf(child, this.bounds), child);
    this.nodes.noteParent(child, this.parentEdit.node);
  }
}
