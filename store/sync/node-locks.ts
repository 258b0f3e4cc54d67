/**
 * The locks that direct writers take on CANRT's data nodes. They are the first words of the `.access` file. Those words
 * are free, since the pool's first page holds no item.
 *
 *   a token, low bits first   │ millisecond at which its lease ends: 23 │ holder: 9 │
 *
 * Whatever a lock word holds, it blocks nobody for longer than one lease. The locks only order the clients among
 * themselves. The tree is safe without them, because only the server changes it. So the server's own writers never wait
 * for one.
 */

import type { Ref } from "../../base/units.js";
import { Size } from "../../pmem/layout.js";
import { type Mapping, viewOf } from "../../pmem/mapping.js";

export const LEASE_MS = 100;
export const UNLOCKED = 0;

const enum Bits {
  locks = Size.pageShift - Size.blockMinShift,
  time = 23,
  timeMask = (1 << time) - 1,
}

export function lockWordsIn(marks: Mapping): Int32Array {
  return new Int32Array(viewOf(marks, 0, 4 << Bits.locks));
}

export function lockOf(node: Ref): number {
  return Math.imul(node, 0x9e3779b1) >>> (32 - Bits.locks);
}

/** A holder is a number from 1 to 511. */
export function tokenFor(holder: number, nowMs: number): number {
  return (holder << Bits.time) | ((nowMs + LEASE_MS) & Bits.timeMask);
}

export function holderOf(token: number): number {
  return token >>> Bits.time;
}

export function isLeased(token: number, nowMs: number): boolean {
  return token !== UNLOCKED && ((token - 1 - (nowMs & Bits.timeMask)) & Bits.timeMask) < LEASE_MS;
}
