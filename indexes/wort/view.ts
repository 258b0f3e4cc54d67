/** Presents a WORT as a `TreeView`, for the shared scan and check. */
import type { Slice } from "../../base/bytes.js";
import type { Ref } from "../../base/units.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { KEY_MAX_BYTES } from "../index.js";
import type { Edge, TreeView } from "../radix/view.js";
import { branchOf, chunkAt, depthOf, firstDifference, makeHeader, Node } from "./node.js";

export function wortView(medium: Medium): TreeView {
  const headerOf = (node: Ref): number => medium.load32(node, Node.header);
  return {
    root: medium.loadFixed(Region.indexRoot),
    positionLimit: 2 * KEY_MAX_BYTES,
    depthOf: (node: Ref): number => depthOf(headerOf(node)),
    branchOf: (node: Ref): number => branchOf(headerOf(node)),
    edgesOf(node: Ref): Edge[] {
      const edges: Edge[] = [];
      for (let chunk = -1; chunk < 16; chunk++) {
        const child = medium.load32(node, Node.chunkChildren + 4 * chunk);
        if (child !== 0) edges.push([chunk, child]);
      }
      return edges;
    },
    storesPrefixOf: (node: Ref, key: Slice): boolean =>
      headerOf(node) === makeHeader(depthOf(headerOf(node)), branchOf(headerOf(node)), key),
    symbolAt: chunkAt,
    firstDifference,
  };
}
