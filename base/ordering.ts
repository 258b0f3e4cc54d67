/**
 * A memory barrier for plain accesses to shared memory. The V8 versions that are listed here never move or merge an
 * access to a typed array across a store to a typed array. So on x64 any such store is a barrier. The language does not
 * promise that, so everywhere else the barrier uses `Atomics`, at about 15 ns for each call.
 */

/**
 * The V8 versions of Node 20, 22, 24 and 26. A version is added once test/pmem/ordering.test.js and the readers' tests
 * pass on it.
 */
const VERIFIED_V8_VERSIONS: readonly string[] = ["11.3.", "12.4.", "13.6.", "14.6."];

/** x64 keeps loads in order with loads, and stores with stores and with the loads before them. */
const IS_STORE_A_BARRIER: boolean =
  process.arch === "x64" && VERIFIED_V8_VERSIONS.some((version) => process.versions.v8.startsWith(version));

/** A compiler may treat `Atomics` as plain accesses, unless their memory is shared. */
const barrierWord: Int32Array = new Int32Array(IS_STORE_A_BARRIER ? new ArrayBuffer(4) : new SharedArrayBuffer(4));

/**
 * Keeps the accesses before it ahead of those after it, except that a later load may pass an earlier store. No barrier
 * is needed between two loads if the first gives the address of the second. A branch between them is not enough: arm64
 * loads ahead of a branch.
 */
export function keepOrder(): void {
  if (IS_STORE_A_BARRIER) {
    // Without this store, V8's Maglev compiler (from Node 24 on) merges two loads of the same word.
    barrierWord[0] = 0;
    return;
  }
  Atomics.store(barrierWord, 0, 0);
  Atomics.load(barrierWord, 0);
}
