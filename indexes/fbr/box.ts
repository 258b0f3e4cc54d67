/** Boxes with sides parallel to the axes, in up to nine dimensions, and the geometry that the R-tree needs. */

/** The least coordinate on each axis, then the greatest. None is NaN, and any may be infinite. */
export type Box = Float64Array;

export const DIMENSIONS_MAX = 9;

export function newBox(dimensions: number): Box {
  return new Float64Array(2 * dimensions);
}

export function dimensionsOf(box: Box): number {
  return box.length >> 1;
}

/** Makes the box empty, with every minimum at +∞ and every maximum at -∞. `cover` can then build bounds in it. */
export function emptied(box: Box): Box {
  const dimensions = dimensionsOf(box);
  for (let axis = 0; axis < dimensions; axis++) {
    box[axis] = Number.POSITIVE_INFINITY;
    box[dimensions + axis] = Number.NEGATIVE_INFINITY;
  }
  return box;
}

export function everywhere(dimensions: number): Box {
  return emptied(newBox(dimensions)).reverse();
}

/** False if a coordinate is NaN, or if a minimum is above its maximum. */
export function isWellFormed(box: Box): boolean {
  const dimensions = dimensionsOf(box);
  for (let axis = 0; axis < dimensions; axis++) if (!(box[axis] <= box[dimensions + axis])) return false;
  return true;
}

/** It compares exactly, so 0 differs from -0. */
export function isSameBox(a: Box, b: Box): boolean {
  if (a.length !== b.length) return false;
  for (let nth = 0; nth < a.length; nth++) if (!Object.is(a[nth], b[nth])) return false;
  return true;
}

/** Whether they have a point in common. They must have the same dimensions. */
export function meets(a: Box, b: Box): boolean {
  const dimensions = dimensionsOf(a);
  for (let min = 0, max = dimensions; min < dimensions; min++, max++) {
    if (a[min] > b[max] || a[max] < b[min]) return false;
  }
  return true;
}

/** Enlarges `box` to cover the one that starts at `at` in `boxes`. */
export function cover(box: Box, boxes: Float64Array, at: number = 0): void {
  const dimensions = dimensionsOf(box);
  for (let min = 0, max = dimensions; min < dimensions; min++, max++) {
    if (boxes[at + min] < box[min]) box[min] = boxes[at + min];
    if (boxes[at + max] > box[max]) box[max] = boxes[at + max];
  }
}
