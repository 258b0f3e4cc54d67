/** The paper's copy-on-write splits and merges. One change of the parent's bitmap swaps the old nodes for new ones. */
import type { Ref } from "../../base/units.js";
import { InPlace } from "./in-place.js";
import type { Slots } from "./nodes.js";

export class CopyOnWrite extends InPlace {
  override readonly splitTakes: number = 2;

  /**
   *      P              P
   *      │      ──▶    ┌┴─┐       The first copy keeps the old node's stamp and slots, and so its place in a search.
   *    abcd           ab  cd
   */
  override split(parent: Ref, slot: number, leaving: Slots): void {
    const { nodes, parentEdit } = this;
    const old = nodes.referenceAt(parent, slot);
    const sibling = this.buildSibling(old, leaving);
    const firstCopy = this.nodeEdit.ofNew(nodes.levelOf(old), nodes.stampOf(old));
    const { at, count } = nodes.slotsOf(old, this.slots);
    for (let nth = 0; nth < count; nth++) if (!leaving.has(at[nth])) firstCopy.addCopy(old, at[nth], at[nth]);
    parentEdit.of(parent);
    this.addToParent(firstCopy.complete());
    this.addToParent(sibling);
    this.freeChild(slot);
    parentEdit.stage();
    this.heap.commitStaged();
    this.locator.adoptEntries(firstCopy.node);
    this.locator.adoptEntries(sibling);
  }

  /**
   *      P             P
   *     ┌┴─┐    ──▶    │         A removal must not fail, so without a free block and slot this merges in place.
   *     a  bc         abc
   */
  override merge(parent: Ref, slot: number, donorSlot: number): void {
    const { nodes, parentEdit } = this;
    if (!this.heap.placement.hasRoom(nodes.sizeClass) || nodes.countOf(parent) === nodes.capacity) {
      super.merge(parent, slot, donorSlot);
      return;
    }
    this.nodeEdit.ofNew(nodes.levelOf(parent) - 1);
    this.copyAll(nodes.referenceAt(parent, slot));
    this.copyAll(nodes.referenceAt(parent, donorSlot));
    const merged = this.nodeEdit.complete();
    parentEdit.of(parent);
    this.addToParent(merged);
    this.freeChild(slot);
    this.freeChild(donorSlot);
    parentEdit.stage();
    this.heap.commitStaged();
    this.locator.adoptEntries(merged);
  }

  private copyAll(from: Ref): void {
    const { at, count } = this.nodes.slotsOf(from, this.slots);
    for (let nth = 0; nth < count; nth++) this.nodeEdit.addCopy(from, at[nth]);
  }

  private freeChild(slot: number): void {
    this.heap.free(this.nodes.referenceAt(this.parentEdit.node, slot));
    this.parentEdit.drop(slot);
  }
}
