/** A full check of the FBR-tree's invariants. */
import { expectIntact } from "../../base/errors.js";
import type { Ref } from "../../base/units.js";
import { type Box, cover, emptied, isSameBox, isWellFormed, newBox } from "./box.js";
import { LEVELS_MAX, type Nodes, Slots, State } from "./nodes.js";

export interface BoxAuditor {
  /** Is called for each node before it is read, and throws if there can be no such block. */
  node(block: Ref): void;
  entry(owner: Ref, box: Box): void;
}

export interface TreeShape {
  boxes: number;
  nodes: number;
  leaves: number;
  height: number;
}

/** It writes nothing, and throws `DamagedPoolError` at a fault. A wrong hint or an underfull node is no fault. */
export function checkTree(nodes: Nodes, auditor: BoxAuditor): TreeShape {
  const { anchor, dimensions } = nodes;
  const shape: TreeShape = { boxes: 0, nodes: 0, leaves: 0, height: 0 };
  const claim = (node: Ref): Ref => {
    auditor.node(node);
    expectIntact(
      nodes.heap.metadata.hasBlockAt(nodes.sizeClass, node),
      "the tree of boxes has a node of the wrong size",
    );
    return node;
  };

  /** Returns the bounds of the boxes beneath. */
  function visit(node: Ref, level: number): Box {
    const { at, count } = nodes.slotsOf(node, new Slots(nodes.layout));
    const stamp = nodes.stampOf(node);
    expectIntact(nodes.levelOf(node) === level, "a node of the tree of boxes is at the wrong level");
    expectIntact(
      (nodes.stateOf(node) & (State.splitting | State.torn)) === 0,
      "a node of the tree of boxes is half changed",
    );
    expectIntact(
      Number.isSafeInteger(stamp) && stamp > 0 && stamp <= anchor.lastStamp,
      "a node has an impossible stamp",
    );
    expectIntact(
      count === 0 ? level === 0 : at[count - 1] < nodes.capacity,
      "a node of the tree of boxes has a wrong bitmap",
    );
    shape.nodes++;
    if (level === 0) shape.leaves++;
    const bounds = emptied(newBox(dimensions));
    const rectangle = newBox(dimensions);
    const stamps = new Set<number>();
    for (const slot of at.subarray(0, count)) {
      const reference = nodes.referenceAt(node, slot);
      nodes.readRectangle(node, slot, rectangle);
      if (level === 0) {
        expectIntact(isWellFormed(rectangle), "a box has impossible coordinates");
        auditor.entry(reference, rectangle);
        shape.boxes++;
        cover(bounds, rectangle);
        continue;
      }
      const beneath = visit(claim(reference), level - 1);
      expectIntact(covers(rectangle, beneath), "a rectangle does not cover the boxes beneath it");
      cover(bounds, beneath);
      stamps.add(nodes.stampOf(reference));
    }
    expectIntact(level === 0 || stamps.size === count, "two nodes have one stamp");
    return bounds;
  }

  if (!anchor.hasTree) return shape;
  const top = nodes.levelOf(claim(anchor.root));
  expectIntact(top >>> 0 < LEVELS_MAX, "the tree of boxes is impossibly high");
  visit(anchor.root, top);
  return { ...shape, height: top + 1 };
}

function covers(outer: Box, inner: Box): boolean {
  const both = outer.slice();
  cover(both, inner);
  return !outer.some(Number.isNaN) && isSameBox(both, outer);
}
