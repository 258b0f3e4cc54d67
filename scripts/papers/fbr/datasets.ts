/**
 * Generates synthetic data like the paper's two data sets. Each axis runs from 0 to about 1, and the boxes are in time
 * order.
 */

import type { Length } from "../../../base/units.js";
import { type Box, newBox } from "../../../indexes/fbr/box.js";
import { uniform } from "../harness/random.js";

/** Boxes, one after another. Threads can share them. */
export interface Boxes {
  readonly dimensions: number;
  readonly count: number;
  readonly coordinates: Float64Array;
}

export const PROFILES_PER_EVENT = 200;
/** The size of a box of four dimensions, the larger of the two kinds. */
export const BOX_BYTES: Length = 64;

const LEGS_PER_TRIP = 48;
const LEG_LENGTH_MAX = 0.008;
const TURN_MAX_RADIANS = 0.6;
const TAXIS_UNDER_WAY = 100;
/** The satellite's orbit covers this share of all latitudes, once in every `EVENTS_PER_SWEEP` events. */
const LATITUDE_REACH = 0.75;
const EVENTS_PER_SWEEP = 900;
const EVENTS_PER_DAY = 31;
const FOOTPRINT = 0.005;

export function boxesOf(count: number, dimensions: number, fill: (box: Box, nth: number) => void): Boxes {
  const box = newBox(dimensions);
  const coordinates = new Float64Array(new SharedArrayBuffer(count * box.byteLength));
  for (let nth = 0; nth < count; nth++) {
    fill(box, nth);
    coordinates.set(box, nth * box.length);
  }
  return { dimensions, count, coordinates };
}

/** In x, y and time: the legs of taxi trips, which start mostly near the middle of a town and wander from there. */
export function trajectories(count: number, seed: number): Boxes {
  let draws = 0;
  const random = (): number => uniform(draws++, seed);
  const nearMiddle = (): number => (random() + random() + random()) / 3;
  const legTime = Math.min(TAXIS_UNDER_WAY / count, 0.1 / LEGS_PER_TRIP);
  let [x, y, time, heading] = [0, 0, 0, 0];
  return boxesOf(count, 3, (box, nth) => {
    if (nth % LEGS_PER_TRIP === 0)
      [x, y, time, heading] = [nearMiddle(), nearMiddle(), nth / count, 2 * Math.PI * random()];
    heading += TURN_MAX_RADIANS * (2 * random() - 1);
    const length = LEG_LENGTH_MAX * random();
    const [toX, toY] = [x + length * Math.cos(heading), y + length * Math.sin(heading)];
    box.set([Math.min(x, toX), Math.min(y, toY), time, Math.max(x, toX), Math.max(y, toY), time + legTime]);
    [x, y, time] = [toX, toY, time + legTime];
  });
}

/**
 * In longitude, latitude, altitude and time: each sunrise or sunset that a satellite sees gives a column of profiles.
 */
export function profiles(count: number, seed: number): Boxes {
  return boxesOf(count, 4, (box, nth) => {
    const event = Math.floor(nth / PROFILES_PER_EVENT);
    const sweep = Math.sin(2 * Math.PI * (event / EVENTS_PER_SWEEP + (event % 2) / 3));
    const longitude = (event / EVENTS_PER_DAY + uniform(event, seed) / EVENTS_PER_DAY) % 1;
    const latitude = (1 + LATITUDE_REACH * sweep) / 2 + FOOTPRINT * uniform(nth, seed + 1);
    const altitude = (nth % PROFILES_PER_EVENT) / PROFILES_PER_EVENT;
    box.set([longitude, latitude, altitude, nth / count]);
    box.set([longitude + FOOTPRINT, latitude + FOOTPRINT, altitude + 1 / PROFILES_PER_EVENT, (nth + 1) / count], 4);
  });
}
