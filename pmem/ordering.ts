/**
 * Order among plain accesses to shared memory. V8 moves and merges no access to a typed array across a store to one,
 * so on x64 any such store is a barrier. `Atomics` would do too, but each is a call of about 15 ns, and a store also
 * waits for every store before it.
 */

/** x64 keeps loads in order with loads, and stores with stores and with the loads before them. */
const ORDERS_ACCESSES: boolean = process.arch === "x64";

const barrierWord: Int32Array = new Int32Array(1);

/** Keeps the accesses before it ahead of those after it, except that a later load may pass an earlier store. */
export function keepOrder(): void {
  if (ORDERS_ACCESSES) {
    // Without it Maglev, from Node 24 on, takes a second load of a word from the first.
    barrierWord[0] = 0;
    return;
  }
  Atomics.store(barrierWord, 0, 0);
  Atomics.load(barrierWord, 0);
}
