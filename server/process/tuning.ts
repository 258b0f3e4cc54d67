/** Settings of the runtime that were measured to save time or memory. The server is correct without them. */
import { setFlagsFromString } from "node:v8";
import { libc } from "../../base/libc.js";
import { type Length, MIB } from "../../base/units.js";

const M_TRIM_THRESHOLD = -1;
const M_MMAP_THRESHOLD = -3;
const KEPT_FREE_BYTES: Length = 128 * 1024;
const OWN_MAPPING_MIN_BYTES: Length = 4 * MIB;
const TRIM_INTERVAL_MS = 10_000;

/**
 * After the compiler's large, short-lived allocations, glibc raises its thresholds and keeps megabytes of free memory
 * for each thread. Fixed thresholds stop that, which saves about 10 MiB with four workers. Free pages between
 * live blocks need `malloc_trim`, which saves about 5 MiB more. Other C libraries do not have both functions.
 */
export function returnFreedMemory(): void {
  let mallopt: (parameter: number, value: number) => number;
  let trim: (keptBytes: Length) => number;
  try {
    mallopt = libc.func("int mallopt(int, int)");
    trim = libc.func("int malloc_trim(size_t)");
  } catch {
    return;
  }
  mallopt(M_TRIM_THRESHOLD, KEPT_FREE_BYTES);
  mallopt(M_MMAP_THRESHOLD, OWN_MAPPING_MIN_BYTES);
  setInterval(() => trim(KEPT_FREE_BYTES), TRIM_INTERVAL_MS).unref();
}

/**
 * A write passes through many small functions, and V8's budget of 920 bytes for inlining them runs out. A larger one makes a
 * `set` over a tenth cheaper, for a second of compiling. The absolute limit must stay well above the other: once it is
 * reached, not even the smallest functions are inlined.
 *
 * It must come after the workers have started, since setting any flag invalidates Node's cache of its own code.
 */
export function inlineMore(): void {
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=6000");
  setFlagsFromString("--max-inlined-bytecode-size-absolute=20000");
}
