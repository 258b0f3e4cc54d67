/**
 * The tree's root and settings, which lie in the pool's fixed region. All zeros mean that there is no tree.
 *
 *   0      4                                                    8
 *   │ root │ dimensions: 4 │ node capacity: 9 │ root changes: 19 │ last stamp │
 *   ╰──────────────────── one commit word ─────────────────────╯
 */
import { randomInt } from "node:crypto";
import { BASE, NULL, type Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";

const enum Field {
  root = Region.boxRoot,
  state = root + 4,
  lastStamp = state + 4,
}

const enum State {
  dimensionsMask = 0xf,
  capacityShift = 4,
  capacityMask = 0x1ff,
  changesShift = 13,
}

/** Stamps start at a random number below this, so that a search position from one pool matches no node of another. */
const FIRST_STAMP_LIMIT: number = 2 ** 47;

export interface Form {
  readonly dimensions: number;
  /** The most entries in a node. */
  readonly capacity: number;
}

/** Undefined if there is no tree. It works before recovery, because the root is itself a commit word. */
export function treeDimensions(medium: Medium): number | undefined {
  return medium.loadFixed(Field.root) === NULL ? undefined : medium.loadFixed(Field.state) & State.dimensionsMask;
}

export class Anchor {
  private readonly medium: Medium;

  constructor(private readonly heap: Heap) {
    this.medium = heap.medium;
  }

  get root(): Ref {
    return this.medium.loadFixed(Field.root) as Ref;
  }

  /** Changes whenever the root changes. */
  get state(): number {
    return this.medium.loadFixed(Field.state);
  }

  /** If there is no tree now, these are the dimensions of the last one. */
  get dimensions(): number {
    return this.state & State.dimensionsMask;
  }

  get capacity(): number {
    return (this.state >> State.capacityShift) & State.capacityMask;
  }

  get hasTree(): boolean {
    return this.root !== NULL;
  }

  get lastStamp(): number {
    return this.medium.loadDouble(BASE, Field.lastStamp);
  }

  /** Returns a number above all earlier stamps. The operation's first fence makes the counter durable. */
  takeStamp(): number {
    const stamp = (this.lastStamp || randomInt(FIRST_STAMP_LIMIT)) + 1;
    this.medium.storeDouble(BASE, Field.lastStamp, stamp);
    this.medium.flush(BASE, Field.lastStamp, 8);
    return stamp;
  }

  commitRoot(root: Ref, { dimensions, capacity }: Form): void {
    const changes = ((this.state >> State.changesShift) + 1) << State.changesShift;
    this.heap.stageWord(BASE, Field.root, root, dimensions | (capacity << State.capacityShift) | changes);
    this.heap.commitStaged();
  }
}
