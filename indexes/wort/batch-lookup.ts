/** Prefetches the paths of a batch of keys through a WORT, so that their cache misses overlap. */
import type { Slice } from "../../base/bytes.js";
import { NULL, type Ref } from "../../base/units.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { BATCH_MAX_KEYS } from "../index.js";
import type { LookupHints } from "../lookup-hints.js";
import { isNodeBit, leafOf } from "../radix/child.js";
import { branchOf, NOWHERE, Node, slotFor } from "./node.js";

/** Takes a batch of keys down the tree together, one level at a time, and notes the slot where each ends. */
export class BatchLookup {
  /** The keys that have not reached a leaf or an empty slot, and for each the node that it is at. */
  private readonly walkers: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly nodes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly headers: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  /** These values are never read. Storing them stops V8 from dropping the loads. */
  private readonly lastWords: Int32Array = new Int32Array(BATCH_MAX_KEYS);

  constructor(
    private readonly medium: Medium,
    private readonly hints: LookupHints,
  ) {}

  readonly run = (keys: readonly Slice[], count: number, leaves: Int32Array): void => {
    this.hints.clear();
    const root = this.medium.loadFixed(Region.indexRoot);
    for (let nth = 0; nth < count; nth++) {
      this.walkers[nth] = nth;
      this.nodes[nth] = root;
      leaves[nth] = NULL;
    }
    if (root <= 0) return;
    for (let walking = count, level = 0; walking > 0 && level < NOWHERE; level++) {
      this.fetch(walking);
      walking = this.descend(keys, walking, leaves);
    }
    this.hints.enable(keys, count);
  };

  /** Loads both cache lines of each node. No branch depends on the loaded values, so all the cache misses overlap. */
  private fetch(walking: number): void {
    const { medium, nodes, headers, lastWords } = this;
    for (let nth = 0; nth < walking; nth++) {
      headers[nth] = medium.load32(nodes[nth] as Ref, Node.header);
      lastWords[nth] = medium.load32(nodes[nth] as Ref, Node.bytes - 4);
    }
  }

  private descend(keys: readonly Slice[], walking: number, leaves: Int32Array): number {
    const { medium, walkers, nodes, headers, hints } = this;
    let kept = 0;
    for (let nth = 0; nth < walking; nth++) {
      const walker = walkers[nth];
      const node = nodes[nth] as Ref;
      const slot = slotFor(keys[walker], branchOf(headers[nth]));
      const child = medium.load32(node, slot);
      hints.set(walker, node, slot);
      leaves[walker] = leafOf(child);
      walkers[kept] = walker;
      nodes[kept] = child;
      kept += isNodeBit(child);
    }
    return kept;
  }
}
