import { createHash, timingSafeEqual } from "node:crypto";
import type { Length } from "../pmem/units.js";
import { Counter, type Counters } from "../store/counters.js";

/** The most that a line, a value or a packet's body may have before its client has logged in. */
export const LOGIN_MAX_BYTES: Length = 2048;

/** One digest for each user, of the name and the password together. Digests have one length, so none leaks a password's. */
export type UserDigests = readonly Uint8Array[];

export function digestOf(name: Uint8Array, password: Uint8Array): Uint8Array {
  return createHash("sha256").update(`${name.length}:`).update(name).update(password).digest();
}

/** Takes the same time whichever user matches, and however near a wrong name or password comes. */
export function logIn(users: UserDigests, name: Uint8Array, password: Uint8Array, counters: Counters): boolean {
  const offered = digestOf(name, password);
  let matches = 0;
  for (const digest of users) matches += Number(timingSafeEqual(digest, offered));
  counters.add(Counter.logins, 1);
  if (matches === 0) counters.add(Counter.loginsFailed, 1);
  return matches > 0;
}
