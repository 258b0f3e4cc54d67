/** Chooses the implementation of `Medium` for a mapped pool. */
import { invariant } from "../../base/errors.js";
import { Geometry, Size } from "../layout.js";
import { type Mapping, windowsOf } from "../mapping.js";
import type { Medium } from "../medium.js";
import { DaxMedium, loadLibpmem } from "./dax.js";
import { EmulatedMedium, type Latencies } from "./emulated.js";
import { fileMedium } from "./file.js";

/**
 * On DAX, `latencies` are ignored. Without DAX or latencies, the file medium is used with no layer over it, for speed.
 */
export function mediumOver(mapping: Mapping, isDax: boolean = false, latencies?: Latencies): Medium {
  const { unitShift } = new Geometry(mapping.length);
  const file = fileMedium(windowsOf(mapping, Size.window), unitShift);
  if (!isDax) return latencies ? new EmulatedMedium(file, unitShift, latencies) : file;
  const libpmem = loadLibpmem();
  invariant(libpmem !== undefined, "libpmem was there at the start, and is gone");
  return new DaxMedium(file, unitShift, mapping.address, libpmem);
}
