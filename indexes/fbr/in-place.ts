/**
 * The FBR-tree paper's in-place splits and merges, which log only metadata. The log is the heap's intent record,
 * which lists the changed words in order.
 */
import type { Ref } from "../../base/units.js";
import { type Slots, State } from "./nodes.js";
import { Rebalancer } from "./rebalancer.js";

export class InPlace extends Rebalancer {
  readonly splitTakes: number = 1;

  /**
   *      P              P                 P               P
   *      │       1      │          2     ┌┴──┐     3     ┌┴─┐
   *    abcd     ──▶    ab* ┄ cd   ──▶   ab* ┄ cd  ──▶   ab  cd       * splitting: a reader follows ┄ too
   *
   * The old node's rectangle shrinks only after step 3.
   */
  split(parent: Ref, slot: number, leaving: Slots): void {
    const { nodes, parentEdit } = this;
    const node = this.nodeEdit.of(nodes.referenceAt(parent, slot));
    const sibling = this.buildSibling(node.node, leaving);
    nodes.noteSibling(node.node, sibling);
    for (let nth = 0; nth < leaving.count; nth++) node.drop(leaving.at[nth]);
    node.stage(State.splitting);
    parentEdit.of(parent);
    this.addToParent(sibling);
    parentEdit.stage();
    node.stage();
    this.heap.commitStaged();
    this.tighten(parent, slot);
    this.locator.adoptEntries(sibling);
  }

  /**
   *      P              P              P
   *     ┌┴─┐     1     ┌┴──┐     2     │        Between steps 1 and 2, a reader finds b and c twice.
   *     a  bc   ──▶   abc  bc   ──▶   abc
   */
  merge(parent: Ref, slot: number, donorSlot: number): void {
    const { nodes, parentEdit } = this;
    const donor = nodes.referenceAt(parent, donorSlot);
    const receiver = this.stageCopies(parent, slot, donor, nodes.slotsOf(donor, this.slots));
    parentEdit.of(parent).drop(donorSlot);
    parentEdit.stage();
    this.heap.free(donor);
    this.heap.commitStaged();
    this.tighten(parent, slot);
    this.locator.adoptEntries(receiver);
  }
}
