/** Synthetic boxes in the plane, as four doubles each: towns of very different sizes, denser towards their centres. */
import type { Box } from "../../../indexes/fbr/box.js";
import { scramble } from "../workload.js";

export const COORDINATES = 4;

const BOXES_PER_TOWN = 1000;
const WORLD = 1_000_000;
const SIDE_MAX = 20;
const QUERY_SIDE = 40;
/** About this many square metres for each box, in a town of any size. */
const ROOM_PER_BOX = 100;

export function readBox(boxes: Float64Array, nth: number, box: Box): Box {
  for (let at = 0; at < box.length; at++) box[at] = boxes[nth * box.length + at];
  return box;
}

function uniform(nth: number, seed: number): number {
  return (scramble(nth, seed) + 0.5) / 2 ** 32;
}

/** In random order. */
export function clusteredBoxes(count: number): Float64Array {
  const towns = Math.ceil(count / BOXES_PER_TOWN);
  const boxes = new Float64Array(count * COORDINATES);
  for (let nth = 0; nth < count; nth++) {
    const town = Math.floor(towns * uniform(nth, 1) ** 2);
    const population = count * (Math.sqrt((town + 1) / towns) - Math.sqrt(town / towns));
    const distance = Math.sqrt(-population * ROOM_PER_BOX * Math.log(uniform(nth, 2)));
    const angle = 2 * Math.PI * uniform(nth, 3);
    const x = WORLD * uniform(town, 4) + distance * Math.cos(angle);
    const y = WORLD * uniform(town, 5) + distance * Math.sin(angle);
    boxes.set([x, y, x + SIDE_MAX * uniform(nth, 6), y + SIDE_MAX * uniform(nth, 7)], nth * COORDINATES);
  }
  return boxes;
}

/** Squares around boxes picked at random. */
export function smallQueries(boxes: Float64Array, count: number): Float64Array {
  const queries = new Float64Array(count * COORDINATES);
  for (let nth = 0; nth < count; nth++) {
    const [x, y] = boxes.subarray((scramble(nth, 8) % (boxes.length / COORDINATES)) * COORDINATES);
    queries.set([x - QUERY_SIDE / 2, y - QUERY_SIDE / 2, x + QUERY_SIDE / 2, y + QUERY_SIDE / 2], nth * COORDINATES);
  }
  return queries;
}
