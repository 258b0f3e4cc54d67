/** The full check of a B-tree's invariants. */
import { Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Auditor, Shape } from "../../index.js";
import { Entry, firstLeafNode, levelOf, Max, Node, nextOf, refIn, rootOf, tailIn } from "./node.js";
import type { Parts } from "./parts.js";
import type { Reshaper } from "./reshaper.js";
import { isSeparator, separatorKey } from "./separators.js";

const KEY_WORDS: readonly Offset[] = [Entry.high, Entry.low, Entry.tail];

/** Checks the list of leaf nodes first, and then that the inner nodes lead to exactly those leaf nodes. */
export function checkTree(parts: Parts, reshaper: Reshaper, auditor: Auditor): Shape {
  const { heap, leafNodes, innerNodes } = parts;
  const { medium } = heap;
  const shape = { leaves: 0, leafNodes: 0, innerNodes: 0, separators: 0, leafDepthMax: 0, leafDepthSum: 0 };
  const listing = parts.newListing();
  const searchKey = parts.newSearchKey();
  const key = new Slice();
  const separators = new Set<number>();
  /** The leaf node that the walk of the inner nodes must reach next. */
  let expectedNode = firstLeafNode(medium);

  function claimLeafNode(node: Ref): void {
    auditor.node(node);
    expectIntact(heap.classOfBlock(node) === leafNodes.sizeClass && levelOf(medium, node) === 0, "a leaf node is none");
    const tail = tailIn(medium, node, Node.bound);
    if (isSeparator(tail)) {
      auditor.node(tail);
      const { length } = separatorKey(medium, tail, key);
      expectIntact(heap.classOfBlock(tail) === parts.separators.classFor(length), "a separator has the wrong size");
      expectIntact(
        length > Max.headBytes && searchKey.setKey(key).compare(node, Node.bound) === 0,
        "a bound has the wrong head",
      );
      separators.add(tail);
    } else expectIntact(tail >= 0 && tail <= Max.headBytes, "a bound has an impossible length");
    leafNodes.gather(node, listing);
    for (const entry of listing.entries.subarray(0, listing.count)) {
      const leaf = refIn(medium, node, entry);
      auditor.leaf(leaf);
      expectIntact(
        searchKey.setKey(parts.leaves.keyOf(leaf, key)).matches(node, entry),
        "an entry has another key than its leaf",
      );
    }
    expectIntact(listing.count === leafNodes.size(node), "a node uses slots that it does not have");
    leafNodes.verify(listing);
    shape.leaves += listing.count;
    shape.leafNodes++;
  }

  function checkOrder(node: Ref): void {
    leafNodes.list(node, listing);
    searchKey.setJustBelow(node, Node.bound);
    for (const entry of listing.entries.subarray(0, listing.count)) {
      expectIntact(searchKey.compare(node, entry) < 0, "a leaf node has a key twice, or out of order");
      searchKey.setToEntry(node, entry);
    }
    if (listing.count === 0) searchKey.setToEntry(node, Node.bound);
    const next = nextOf(medium, node);
    expectIntact(next === NULL || searchKey.compare(next, Node.bound) < 0, "two leaf nodes overlap");
  }

  function checkBelow(node: Ref, level: number): void {
    if (level === 0) {
      expectIntact(node === expectedNode, "the inner nodes disagree with the list of leaf nodes");
      checkOrder(node);
      expectedNode = nextOf(medium, node);
      return;
    }
    for (const entry of entriesOfInnerNode(node, level)) {
      const repeats = (at: Offset): boolean =>
        medium.load32(node, entry + at) === medium.load32(expectedNode, Node.bound + at);
      expectIntact(
        expectedNode !== NULL && KEY_WORDS.every(repeats),
        "an inner entry is not the bound of its first leaf node",
      );
      const child = refIn(medium, node, entry);
      if (level > 1) reshaper.auditInnerNode(child, auditor);
      checkBelow(child, level - 1);
    }
  }

  function entriesOfInnerNode(node: Ref, level: number): Int32Array {
    innerNodes.gather(node, listing);
    const isWhole = listing.count > 0 && listing.count === innerNodes.size(node);
    expectIntact(isWhole && levelOf(medium, node) === level, "an inner node has an impossible size or level");
    innerNodes.verify(listing);
    for (const entry of listing.entries.subarray(0, listing.count)) {
      const tail = tailIn(medium, node, entry);
      expectIntact(tail <= Max.headBytes || separators.has(tail), "an inner entry has an unknown separator");
    }
    innerNodes.list(node, listing);
    shape.innerNodes++;
    return listing.entries.slice(0, listing.count);
  }

  const root = rootOf(medium);
  for (let node = expectedNode; node !== NULL; node = nextOf(medium, node)) claimLeafNode(node);
  expectIntact(
    expectedNode === NULL || searchKey.setKey(new Slice()).compare(expectedNode, Node.bound) === 0,
    "the first bound is not empty",
  );
  if (root !== expectedNode) reshaper.auditInnerNode(root, auditor);
  if (root !== NULL) {
    shape.leafDepthMax = levelOf(medium, root) + 1;
    checkBelow(root, shape.leafDepthMax - 1);
  }
  expectIntact(expectedNode === NULL, "the inner nodes miss a leaf node");
  shape.separators = separators.size;
  shape.leafDepthSum = shape.leaves * shape.leafDepthMax;
  return shape;
}
