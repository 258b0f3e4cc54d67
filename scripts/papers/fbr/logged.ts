/**
 * The paper's baseline: before a split changes a node and its parent, it copies both whole to an undo log.
 *
 *   root   │ log │ logged parent │        log   │ image of the parent │ image of the node │
 *
 * The images are valid while the logged parent is not NULL. One log serves every split, so none pays for allocating it.
 * The experiments measure these writes, and never crash, so nothing here reads the log back.
 */

import { Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import { BASE, NULL, type Offset, type Ref } from "../../../base/units.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import type { Slots } from "../../../indexes/fbr/nodes.js";
import { Region } from "../../../pmem/layout.js";
import { persist32 } from "../../../pmem/medium.js";

/** Uses the place of the key index's root, because these pools have no index of keys. */
const enum Root {
  log = Region.indexRoot,
  loggedParent = log + 4,
}

export class Logged extends InPlace {
  private readonly image: Slice = new Slice();

  override split(parent: Ref, slot: number, leaving: Slots): void {
    const { medium } = this.nodes;
    const log = (medium.loadFixed(Root.log) as Ref) || this.createLog();
    this.copy(parent, log, 0);
    this.copy(this.nodes.referenceAt(parent, slot), log, 1);
    medium.fence();
    persist32(medium, BASE, Root.loggedParent, parent);
    super.split(parent, slot, leaving);
    persist32(medium, BASE, Root.loggedParent, NULL);
  }

  private copy(node: Ref, log: Ref, nth: number): void {
    const { medium, layout } = this.nodes;
    const at: Offset = nth * layout.bytes;
    const { bytes, start, length } = medium.borrow(node, 0, layout.bytes, this.image);
    medium.storeBytes(log, at, bytes, start, length);
    medium.flush(log, at, length);
  }

  private createLog(): Ref {
    const { heap } = this;
    invariant(heap.reserve(heap.classes.largeNode, 2 * this.nodes.layout.bytes), "the log found no room");
    const log = heap.take(heap.classes.largeNode);
    heap.commit(BASE, Root.log, log);
    return log;
  }
}
