/** The scan and the full check of a CANRT. Both walk the tree in key order, and need the write lock. */
import { compareSlices, Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import type { Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import { Budget, expectAdvanced } from "../bounds.js";
import { type Auditor, KEY_MAX_BYTES, type Leaves, type Shape } from "../index.js";
import type { Child } from "../radix/child.js";
import { entriesOf, fingerprintOf } from "./data-nodes.js";
import { dataNodeOf, END, lastOf, Prefix, type PrefixNodes, sizeFrom, symbolAt } from "./prefix-nodes.js";

/** Whether a key, or the prefix of a node, belongs where it was found. */
type Fits = (key: Slice) => boolean;

export class Walker {
  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    private readonly prefixNodes: PrefixNodes,
  ) {}

  /** The cursor is the key to start at. */
  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    let room = limit;
    const from = Slice.of(cursor);
    // A descent passes at most one node for each byte of a key. Each leaf needs at most one descent, and up to two more
    // may find only keys below the cursor.
    const budget = new Budget((limit + 3) * (KEY_MAX_BYTES + 1));
    for (const node of this.dataNodesFrom(this.heap.medium.loadFixed(Region.indexRoot), -1, from.toBuffer(), budget)) {
      const keyed = entriesOf(this.heap.medium, node).map(({ leaf }) => ({ leaf, key: this.keyOf(leaf) }));
      for (const { leaf, key } of keyed.sort((a, b) => compareSlices(a.key, b.key))) {
        if (compareSlices(key, from) < 0) continue;
        if (room-- === 0) return expectAdvanced(cursor, limit, key.toBuffer());
        visit(leaf);
      }
    }
    return undefined;
  }

  check(auditor: Auditor, keysPerNode: number): Shape {
    const shape = { nodes: 0, leaves: 0, prefixNodes: 0, dataNodes: 0, height: 0 };
    const visit = (child: Child, level: number, fits: Fits, mayRoute: boolean): void => {
      if (child === 0) return;
      auditor.node(dataNodeOf(child));
      shape.height = Math.max(shape.height, level);
      if (child < 0) {
        shape.dataNodes++;
        shape.leaves += this.checkData(dataNodeOf(child), auditor, fits, keysPerNode);
        return;
      }
      shape.prefixNodes++;
      this.checkBytes(child as Ref);
      const { prefix, ranges } = this.prefixNodes.read(child as Ref);
      expectIntact(mayRoute && fits(Slice.of(prefix)), "a prefix node hangs from the wrong range");
      expectIntact(
        ranges.filter((range) => range.child !== 0).length >= 2,
        "a prefix node has fewer than two children",
      );
      ranges.forEach(({ first, child: below }, nth) => {
        const last = lastOf(ranges, nth);
        const isWithin = (key: Slice): boolean => {
          const symbol = symbolAt(key, prefix.length);
          return symbol >= first && symbol <= last && prefix.equals(key.toBuffer().subarray(0, prefix.length));
        };
        visit(below, level + 1, isWithin, first === last && first >= 0);
      });
    };
    visit(this.heap.medium.loadFixed(Region.indexRoot), 1, () => true, true);
    return { ...shape, nodes: shape.prefixNodes + shape.dataNodes };
  }

  /** The data nodes below `child` that can hold a key at or after `from`. The child's parent branches at `above`. */
  private *dataNodesFrom(child: Child, above: number, from: Buffer, budget: Budget): Generator<Ref> {
    if (child !== 0) budget.spend();
    if (child < 0) yield dataNodeOf(child);
    if (child <= 0) return;
    const { prefix, ranges } = this.prefixNodes.read(child as Ref);
    expectIntact(prefix.length > above, "a prefix node hangs from the wrong range");
    const order = prefix.compare(from.subarray(0, prefix.length));
    if (order < 0) return;
    const symbol = order === 0 && from.length > prefix.length ? from[prefix.length] : END;
    for (const [nth, range] of ranges.entries())
      if (lastOf(ranges, nth) >= symbol) yield* this.dataNodesFrom(range.child, prefix.length, from, budget);
  }

  private checkData(node: Ref, auditor: Auditor, fits: Fits, keysPerNode: number): number {
    expectIntact(
      this.heap.classOfBlock(node) === this.heap.classes.nodes[0],
      "a data node lies in the wrong size of block",
    );
    const entries = entriesOf(this.heap.medium, node);
    expectIntact(entries.length > 0 && entries.length <= keysPerNode, "a data node is empty or overfull");
    const keys = new Set<string>();
    for (const { leaf, fingerprint } of entries) {
      auditor.leaf(leaf);
      const key = this.keyOf(leaf);
      expectIntact(fits(key) && fingerprintOf(key) === fingerprint, "a key does not lead to its entry");
      keys.add(key.toString());
    }
    expectIntact(keys.size === entries.length, "a data node holds a key twice");
    return entries.length;
  }

  private checkBytes(node: Ref): void {
    const { medium } = this.heap;
    const bytes = sizeFrom(medium.load32(node, Prefix.header));
    const isOwnClass = bytes <= Prefix.bytesMax && this.prefixNodes.classFor(bytes) === this.heap.classOfBlock(node);
    expectIntact(isOwnClass, "a prefix node lies in the wrong size of block");
    const stored = medium.borrow(node, 0, bytes, new Slice()).toBuffer();
    const rebuilt = this.prefixNodes.encoded(this.prefixNodes.read(node)).toBuffer();
    expectIntact(stored.equals(rebuilt), "the counts of a prefix node disagree with its cuts");
  }

  private keyOf(leaf: Ref): Slice {
    return this.leaves.keyOf(leaf, new Slice());
  }
}
