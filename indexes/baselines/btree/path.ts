/** The descent of a B-tree for one key. */

import { NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Medium } from "../../../pmem/medium.js";
import type { InnerFormat } from "./formats.js";
import { levelOf, Max, rootOf } from "./node.js";
import type { SearchKey } from "./search-key.js";

/** The nodes from the root down to a key's leaf node, by level. */
export class Path {
  /** The level of the root. */
  height: number = 0;
  private readonly nodes: Int32Array = new Int32Array(Max.level + 1);
  private readonly ranks: Int32Array = new Int32Array(Max.level + 1);

  constructor(
    private readonly medium: Medium,
    private readonly innerNodes: InnerFormat,
  ) {}

  /** Returns the leaf node, or NULL if there is none. While a writer runs, it may return an earlier leaf node. */
  follow(searchKey: SearchKey): Ref {
    let node = rootOf(this.medium);
    this.height = node === NULL ? 0 : levelOf(this.medium, node);
    for (let level = this.height; level > 0; level--) {
      this.nodes[level] = node;
      node = this.innerNodes.childFor(node, searchKey);
      this.ranks[level - 1] = searchKey.rank;
    }
    this.nodes[0] = node;
    return node;
  }

  node(level: number): Ref {
    return this.nodes[level] as Ref;
  }

  /** The rank, within its parent, of the node at `level`. */
  rank(level: number): number {
    return this.ranks[level];
  }

  /** The parent's entry for the node at `level`. */
  entry(level: number): Offset {
    return this.innerNodes.entryAt(this.node(level + 1), this.ranks[level]);
  }
}
