/** Prefetches the paths of a batch of keys through a CANRT, so that their cache misses overlap. */
import { lowestBit } from "../../base/bits.js";
import type { Slice } from "../../base/bytes.js";
import { NULL, type Ref } from "../../base/units.js";
import { Region, Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { BATCH_MAX_KEYS, KEY_MAX_BYTES } from "../index.js";
import type { LookupHints } from "../lookup-hints.js";
import { isNodeBit } from "../radix/child.js";
import { Data, entriesWith, fingerprintOf, leafAt } from "./data-nodes.js";
import { branchOf, dataNodeOf, rangeFor, slotOf } from "./prefix-nodes.js";

/** The top levels have so few nodes that they stay cached, and prefetching them would only cost time. */
const CACHED_LEVELS = 3;

/**
 * Takes the keys down the tree together, one level at a time. For each, it notes the first entry whose fingerprint
 * matches.
 */
export class BatchLookup {
  /** The keys that are still at a prefix node. */
  private readonly walkers: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  /** For each key, the child that it has reached. */
  private readonly children: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  /**
   * These values are never read. Storing them stops V8 from dropping the loads. No branch depends on them, so the
   * misses overlap.
   */
  private readonly fetched: Int32Array = new Int32Array(BATCH_MAX_KEYS);

  constructor(
    private readonly medium: Medium,
    private readonly hints: LookupHints,
  ) {}

  readonly run = (keys: readonly Slice[], count: number, leaves: Int32Array): void => {
    this.hints.clear();
    this.route(keys, count);
    this.fetchDataNodes(count);
    this.guessEntries(keys, count, leaves);
    this.hints.enable(keys, count);
  };

  private route(keys: readonly Slice[], count: number): void {
    const { medium, walkers, children } = this;
    const root = medium.loadFixed(Region.indexRoot);
    for (let nth = 0; nth < count; nth++) {
      walkers[nth] = nth;
      children[nth] = root;
    }
    for (let walking = root > 0 ? count : 0, level = 0; walking > 0 && level < KEY_MAX_BYTES; level++) {
      if (level >= CACHED_LEVELS) this.fetchPrefixNodes(walking);
      walking = this.descend(keys, walking);
    }
  }

  private descend(keys: readonly Slice[], walking: number): number {
    const { medium, walkers, children } = this;
    let kept = 0;
    for (let nth = 0; nth < walking; nth++) {
      const walker = walkers[nth];
      const node = children[walker] as Ref;
      const child = medium.load32(node, slotOf(rangeFor(medium, node, keys[walker], branchOf(medium, node))));
      children[walker] = child;
      walkers[kept] = walker;
      kept = (kept + isNodeBit(child)) | 0;
    }
    return kept;
  }

  private readonly fetchPrefixNodes = (walking: number): void => {
    const { medium, walkers, children, fetched } = this;
    for (let nth = 0; nth < walking; nth++) {
      const node = children[walkers[nth]] as Ref;
      fetched[nth] = medium.load32(node, 0) ^ medium.load32(node, Size.line);
    }
  };

  private fetchDataNodes(count: number): void {
    const { medium, children, fetched } = this;
    for (let nth = 0; nth < count; nth++) {
      const node = dataNodeOf(children[nth]);
      fetched[nth] = medium.load32(node, 0) ^ medium.load32(node, Size.line) ^ medium.load32(node, 2 * Size.line);
    }
  }

  private guessEntries(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { medium, children, hints } = this;
    for (let nth = 0; nth < count; nth++) {
      const node = children[nth] < 0 ? dataNodeOf(children[nth]) : NULL;
      const matches = entriesWith(medium, node, fingerprintOf(keys[nth])) & medium.load32(node, Data.bitmap);
      const entry = lowestBit(matches);
      const isFound = node !== NULL && matches !== 0;
      hints.set(nth, isFound ? node : NULL, entry);
      leaves[nth] = isFound ? leafAt(medium, node, entry) : NULL;
    }
  }
}
