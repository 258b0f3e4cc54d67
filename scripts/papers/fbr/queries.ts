/** Generates range queries with a given selectivity, and checks a tree's answers against a linear scan. */

import { invariant } from "../../../base/errors.js";
import type { Ref } from "../../../base/units.js";
import { type Box, newBox } from "../../../indexes/fbr/box.js";
import { OwnerList } from "../../bench/boxes/bare-tree.js";
import { readBox } from "../../bench/boxes/workload.js";
import { quantilesOf } from "../harness/measure.js";
import { randomUint32, uniform } from "../harness/random.js";
import { type Boxes, boxesOf } from "./datasets.js";

/** The paper's two selectivities: the share of the boxes that a query finds, on average. */
export const WIDE = 0.019;
export const NARROW = 0.0005;

const QUERY_COUNT = 64;
const SAMPLES_MAX = 100_000;

/** Cubes at uniformly random places, with the answers that a linear scan gives among the first `known` boxes. */
export interface Queries extends Boxes {
  readonly known: number;
  readonly digests: Int32Array;
}

export function queriesOver(boxes: Boxes, known: number, selectivity: number, seed: number): Queries {
  const { dimensions } = boxes;
  const centre = (nth: number, axis: number): number => uniform(nth * dimensions + axis, seed + 2);
  const halfSide = halfSideFor(boxes, known, selectivity, centre);
  const finds = new OwnerList(known);
  const digests = new Int32Array(QUERY_COUNT);
  const cubes = boxesOf(QUERY_COUNT, dimensions, (query, nth) => {
    for (let axis = 0; axis < dimensions; axis++) {
      query[axis] = centre(nth, axis) - halfSide;
      query[dimensions + axis] = centre(nth, axis) + halfSide;
    }
    digests[nth] = digestOf(scan(boxes, known, query, finds), known);
  });
  return { ...cubes, known, digests };
}

/** Half of a cube's side, chosen so that `share` of a sample of the boxes lie within that distance of the centres. */
function halfSideFor(
  boxes: Boxes,
  known: number,
  share: number,
  centre: (nth: number, axis: number) => number,
): number {
  const { dimensions, coordinates } = boxes;
  const box = newBox(dimensions);
  const distances = new Float64Array(Math.min(SAMPLES_MAX, 10 * known)).map((_, nth) => {
    readBox(coordinates, randomUint32(nth, 0) % known, box);
    let distance = 0;
    for (let axis = 0; axis < dimensions; axis++) {
      const at = centre(nth % QUERY_COUNT, axis);
      distance = Math.max(distance, box[axis] - at, at - box[dimensions + axis]);
    }
    return distance;
  });
  return quantilesOf(distances, [share])[0];
}

/**
 * Tests each of the first `count` boxes. It compares time first: the boxes are in time order, so that branch is
 * predictable.
 */
export function scan({ dimensions, coordinates }: Boxes, count: number, query: Box, finds: OwnerList): OwnerList {
  finds.rewind(0);
  for (let nth = 0, at = 0; nth < count; nth++, at += 2 * dimensions) {
    let min = dimensions - 1;
    while (
      min >= 0 &&
      coordinates[at + min] <= query[min + dimensions] &&
      coordinates[at + min + dimensions] >= query[min]
    )
      min--;
    if (min < 0) finds.accept(nth as Ref);
  }
  return finds;
}

/** Ignores boxes that a writer has added since the queries were made. */
export function expectAnswer({ digests, known }: Queries, nth: number, finds: OwnerList): void {
  invariant(digestOf(finds, known) === digests[nth], "a search disagrees with the linear scan");
}

/** A hash of the boxes that were found, which does not depend on their order. */
function digestOf({ owners, count }: OwnerList, known: number): number {
  let digest = 0;
  for (let nth = 0; nth < count; nth++) {
    if (owners[nth] < known) digest = (digest + Math.imul(owners[nth] + 1, owners[nth] ^ 0x51ed270b)) | 0;
  }
  return digest;
}
