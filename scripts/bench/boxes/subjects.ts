/** The implementations that the box benchmark compares, behind one interface. */
import { randomBytes } from "node:crypto";
import RBush, { type BBox } from "rbush";
import { Bytes, type Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import { MIB, type Ref } from "../../../base/units.js";
import { type Box, newBox } from "../../../indexes/fbr/box.js";
import { CopyOnWrite } from "../../../indexes/fbr/copy-on-write.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import { Nodes } from "../../../indexes/fbr/nodes.js";
import { DEFAULT_INDEX, loadIndex } from "../../../indexes/registry.js";
import { Heap } from "../../../pmem/heap/heap.js";
import { Geometry } from "../../../pmem/layout.js";
import { fileMedium } from "../../../pmem/media/file.js";
import type { Medium } from "../../../pmem/medium.js";
import { formatPool } from "../../../pmem/pool-file.js";
import { UsageMarks, usageMarksBytes } from "../../../store/item/usage-marks.js";
import { privateStore } from "../../../store/open/attach.js";
import { Outcome, Request } from "../../../store/request.js";
import { BareTree, heapFor, OwnerList } from "./bare-tree.js";
import { COORDINATES, readBox } from "./workload.js";

export type SubjectSpec =
  | { readonly name: "scan" | "rbush" | "store" }
  | { readonly name: "tree"; readonly capacity: number; readonly copies: boolean };

export interface Subject {
  insert(nth: number): void;
  /** Lists the boxes that intersect the query, and returns their count. */
  search(query: Box): number;
}

const POOL_BYTES_PER_BOX = 256;
const KEY_BYTES = 16;
const PAGE_LIMIT = 10_000;

export async function subjectOf(spec: SubjectSpec, boxes: Float64Array): Promise<Subject> {
  if (spec.name === "tree") return bareTree(boxes, spec.capacity, spec.copies);
  return { scan: linearScan, rbush, store: wholeStore }[spec.name](boxes);
}

function linearScan(boxes: Float64Array): Subject {
  return {
    insert: (): void => {},
    search([minX, minY, maxX, maxY]: Box): number {
      const found: number[] = [];
      for (let at = 0; at < boxes.length; at += COORDINATES) {
        if (boxes[at] <= maxX && boxes[at + 2] >= minX && boxes[at + 1] <= maxY && boxes[at + 3] >= minY)
          found.push(at);
      }
      return found.length;
    },
  };
}

/** Its objects are made beforehand, and cost it no time. */
function rbush(boxes: Float64Array): Subject {
  const boundsOf = (box: Box): BBox => ({ minX: box[0], minY: box[1], maxX: box[2], maxY: box[3] });
  const box = newBox(2);
  const items = Array.from({ length: boxes.length / COORDINATES }, (_, nth) => boundsOf(readBox(boxes, nth, box)));
  const tree = new RBush<BBox>();
  return {
    insert: (nth: number): void => void tree.insert(items[nth]),
    search: (query: Box): number => tree.search(boundsOf(query)).length,
  };
}

function emptyPool(boxes: Float64Array): [Medium, Geometry] {
  const geometry = new Geometry((4 + Math.ceil(((boxes.length / COORDINATES) * POOL_BYTES_PER_BOX) / MIB)) * MIB);
  // Filled, so that it is in memory as a server's pool is.
  const medium = fileMedium([new Uint8Array(geometry.poolBytes).fill(1).fill(0).buffer], geometry.unitShift);
  formatPool(
    medium,
    { poolBytes: geometry.poolBytes, indexName: DEFAULT_INDEX, hashSeed: randomBytes(16) },
    Heap.format,
  );
  return [medium, geometry];
}

function bareTree(boxes: Float64Array, capacity: number, copies: boolean): Subject {
  const form = { dimensions: 2, capacity };
  const heap = heapFor(form, ...emptyPool(boxes));
  const nodes = new Nodes(heap, heap.classes.nodes[0], form);
  const leaves = new Int32Array(boxes.length / COORDINATES);
  const hints = {
    leafHintOf: (owner: Ref): Ref => leaves[owner] as Ref,
    noteLeaf(owner: Ref, leaf: Ref): void {
      leaves[owner] = leaf;
    },
  };
  const finds = new OwnerList(PAGE_LIMIT);
  const tree = new BareTree(nodes, copies ? CopyOnWrite : InPlace, hints, finds);
  const box = newBox(2);
  return {
    insert: (nth: number): void => tree.insert(readBox(boxes, nth, box), nth),
    search(query: Box): number {
      tree.search(query);
      return finds.count;
    },
  };
}

/** What `box_set` and `box_search` do between parsing and replying. The items are set beforehand. */
async function wholeStore(boxes: Float64Array): Promise<Subject> {
  const [medium, geometry] = emptyPool(boxes);
  const access = new UsageMarks([new ArrayBuffer(usageMarksBytes(geometry))], geometry);
  const store = privateStore(medium, geometry, await loadIndex(DEFAULT_INDEX), access, false);
  const count = boxes.length / COORDINATES;
  const keys = Bytes.allocate(count * KEY_BYTES);
  const request = new Request();
  const keyAt = (nth: number): Slice => request.key.point(keys, nth * KEY_BYTES, KEY_BYTES);
  request.value.point(keys, 0, KEY_BYTES);
  for (let nth = 0; nth < count; nth++) {
    keys.u8.set(Buffer.from(`vehicle:${String(nth).padStart(8, "0")}`), keyAt(nth).start);
    store.write(request);
  }
  const box = newBox(2);
  return {
    insert(nth: number): void {
      invariant(store.boxes.set(keyAt(nth), readBox(boxes, nth, box)) === Outcome.done, "a box found no room");
    },
    search(query: Box): number {
      let found = 0;
      for (const step of store.boxes.search(query, undefined, PAGE_LIMIT)) found += step.length;
      return found;
    },
  };
}
