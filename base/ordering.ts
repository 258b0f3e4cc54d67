/**
 * Order among plain accesses to shared memory. The versions of V8 that are listed here move and merge no access to a
 * typed array across a store to one, so on x64 any such store is a barrier. The language does not promise that. So
 * everywhere else the barrier is made of `Atomics`, of which each is a call of about 15 ns.
 */

/** Of Node 20, 22, 24 and 26. A version is added once test/pmem/ordering.test.js and the readers' tests pass on it. */
const VERIFIED_V8_VERSIONS: readonly string[] = ["11.3.", "12.4.", "13.6.", "14.6."];

/** x64 keeps loads in order with loads, and stores with stores and with the loads before them. */
const IS_STORE_A_BARRIER: boolean =
  process.arch === "x64" && VERIFIED_V8_VERSIONS.some((version) => process.versions.v8.startsWith(version));

/** A compiler may treat `Atomics` as plain accesses, unless their memory is shared. */
const barrierWord: Int32Array = new Int32Array(IS_STORE_A_BARRIER ? new ArrayBuffer(4) : new SharedArrayBuffer(4));

/**
 * Keeps the accesses before it ahead of those after it, except that a later load may pass an earlier store. A load needs
 * none after the load that its address comes from. A branch is not enough: arm64 loads ahead of it.
 */
export function keepOrder(): void {
  if (IS_STORE_A_BARRIER) {
    // Without it Maglev, from Node 24 on, takes a second load of a word from the first.
    barrierWord[0] = 0;
    return;
  }
  Atomics.store(barrierWord, 0, 0);
  Atomics.load(barrierWord, 0);
}
