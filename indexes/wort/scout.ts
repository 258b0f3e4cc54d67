import type { Slice } from "../../pmem/bytes.js";
import type { ReuseObserver } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { NULL, type Offset, type Ref } from "../../pmem/units.js";
import { BATCH_MAX_KEYS } from "../index.js";
import { leafOf } from "../radix/child.js";
import { branchOf, NOWHERE, Node, slotFor } from "./node.js";

/**
 * Takes a batch of keys down the tree together, one level at a time, and remembers the slot where each ended.
 *
 * That slot spares the real lookup its own walk, about a tenth of a request. A wrong memory does no harm: as long
 * as no node was freed the slot is in the tree, and a slot in the tree that holds a key's leaf is that key's place.
 */
export class Scout {
  /** The keys that have not reached a leaf or an empty slot, and for each the node that it is at. */
  private readonly walkers: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly nodes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly headers: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  /** Kept only so that the compiler keeps the loads. */
  private readonly lastWords: Int32Array = new Int32Array(BATCH_MAX_KEYS);

  /** For each key: where it lies in its buffer, which is how it is known again, and where it ended. */
  private readonly starts: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly endNodes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly endSlots: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private remembered: number = 0;
  private recalled: number = 0;
  private nodeVersion: number = 0;

  constructor(
    private readonly medium: Medium,
    private readonly observer: ReuseObserver,
  ) {}

  /** The node and the slot of the last key recalled. */
  get node(): Ref {
    return this.endNodes[this.recalled] as Ref;
  }

  get slot(): Offset {
    return this.endSlots[this.recalled];
  }

  explore(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    this.remembered = 0;
    this.recalled = 0;
    this.nodeVersion = this.observer.nodeVersion();
    const root = this.medium.loadFixed(Region.indexRoot);
    for (let nth = 0; nth < count; nth++) {
      this.walkers[nth] = nth;
      this.nodes[nth] = root;
      this.starts[nth] = keys[nth].start;
      leaves[nth] = NULL;
    }
    if (root <= 0) return;
    for (let walking = count, level = 0; walking > 0 && level < NOWHERE; level++) {
      this.fetch(walking);
      walking = this.descend(keys, walking, leaves);
    }
    this.remembered = count;
  }

  /** Whether there is a slot worth trying for `key`. Keys are recalled in the order that they were explored. */
  recall(key: Slice): boolean {
    let nth = this.recalled;
    while (nth < this.remembered && this.starts[nth] < key.start) nth++;
    this.recalled = nth;
    return nth < this.remembered && this.starts[nth] === key.start && this.nodeVersion === this.observer.nodeVersion();
  }

  /** A node lies on two lines. This loop has no branch that waits for either, so all its misses are under way at once. */
  private fetch(walking: number): void {
    const { medium, nodes, headers, lastWords } = this;
    for (let nth = 0; nth < walking; nth++) {
      headers[nth] = medium.load32(nodes[nth] as Ref, Node.header);
      lastWords[nth] = medium.load32(nodes[nth] as Ref, Node.bytes - 4);
    }
  }

  private descend(keys: readonly Slice[], walking: number, leaves: Int32Array): number {
    const { medium, walkers, nodes, headers, endNodes, endSlots } = this;
    let kept = 0;
    for (let nth = 0; nth < walking; nth++) {
      const walker = walkers[nth];
      const node = nodes[nth] as Ref;
      const slot = slotFor(keys[walker], branchOf(headers[nth]));
      const child = medium.load32(node, slot);
      endNodes[walker] = node;
      endSlots[walker] = slot;
      leaves[walker] = leafOf(child);
      walkers[kept] = walker;
      nodes[kept] = child;
      // One if the child is a node, without a branch that no processor could predict.
      kept += ((0 - child) & ~child) >>> 31;
    }
    return kept;
  }
}
