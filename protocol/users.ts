/** The users who may log in, shared by all threads, and the check of a login. */
import { createHash, timingSafeEqual } from "node:crypto";
import type { Length, Offset } from "../base/units.js";
import { Counter, type Counters } from "../metrics/counters.js";

/** The most that a line, a value or a packet's body may have before its client has logged in. */
export const LOGIN_MAX_BYTES: Length = 2048;

/** A login is compared with every user. */
export const USERS_MAX = 1024;
const DIGEST_BYTES: Length = 32;

/**
 * One digest for each user, of the name and the password together. Digests have one length, so none leaks a password's.
 * All threads share two tables of them. A reload fills the one that is not in use, and then changes over with one store.
 *
 *   │ the table in use + 2 × its count of users │ table 0 │ table 1 │
 */
export type SharedUsers = SharedArrayBuffer;

const TABLES_START: Offset = Int32Array.BYTES_PER_ELEMENT;

function digestIn(users: SharedUsers, table: number, nth: number): Uint8Array {
  return new Uint8Array(users, TABLES_START + (table * USERS_MAX + nth) * DIGEST_BYTES, DIGEST_BYTES);
}

export function shareUsers(digests: readonly Uint8Array[]): SharedUsers {
  const users = new SharedArrayBuffer(TABLES_START + 2 * USERS_MAX * DIGEST_BYTES);
  replaceUsers(users, digests);
  return users;
}

export function replaceUsers(users: SharedUsers, digests: readonly Uint8Array[]): void {
  const head = new Int32Array(users, 0, 1);
  const table = ~Atomics.load(head, 0) & 1;
  for (const [nth, digest] of digests.entries()) digestIn(users, table, nth).set(digest);
  Atomics.store(head, 0, 2 * digests.length + table);
}

export function digestOf(name: Uint8Array, password: Uint8Array): Uint8Array {
  return createHash("sha256").update(`${name.length}:`).update(name).update(password).digest();
}

/** Takes the same time whichever user matches, and however close a wrong name or password is. */
export function logIn(
  users: SharedUsers | undefined,
  name: Uint8Array,
  password: Uint8Array,
  counters: Counters,
): boolean {
  const offered = digestOf(name, password);
  const head = users === undefined ? 0 : Atomics.load(new Int32Array(users, 0, 1), 0);
  let matches = 0;
  for (let nth = 0; users !== undefined && nth < head >> 1; nth++) {
    matches += Number(timingSafeEqual(digestIn(users, head & 1, nth), offered));
  }
  counters.add(Counter.logins, 1);
  if (matches === 0) counters.add(Counter.loginsFailed, 1);
  return matches > 0;
}
