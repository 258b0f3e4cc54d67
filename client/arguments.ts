/** Checks each argument other than a key, and formats it as the text protocol writes it. */
import { isUint8Array } from "node:util/types";
import type { Length } from "../base/units.js";
import { unixTime } from "../base/wall-clock.js";
import { DIMENSIONS_MAX } from "../indexes/fbr/box.js";
import { CacheError } from "./errors.js";
import { checkInteger, checkOptions, invalid } from "./invalid.js";
import { checkKey } from "./key.js";
import type { Box, ScanOptions, StoreOptions, Value } from "./types.js";

/** The largest item size that a server's `-I` flag allows. */
export const VALUE_MAX_BYTES: Length = 2 ** 30;
export const UINT32_MAX: number = 2 ** 32 - 1;
export const UINT64_MAX: bigint = 2n ** 64n - 1n;

/** The protocol reads a longer time as a Unix time. */
const RELATIVE_MAX_SECONDS: number = 30 * 24 * 60 * 60;
/** memcached reads a later time as negative, and drops the item at once. */
const LAST_UNIX_TIME: number = 2 ** 31 - 1;
const STORE_OPTIONS: readonly string[] = ["ttl", "flags"];
const SCAN_OPTIONS: readonly (keyof ScanOptions)[] = ["prefix", "from", "to"];

export function exptimeOf(seconds: number, name: string = "ttl"): number {
  checkInteger(name, seconds, 0, Number.MAX_SAFE_INTEGER);
  if (seconds <= RELATIVE_MAX_SECONDS) return seconds;
  return Math.min(unixTime() + seconds, LAST_UNIX_TIME);
}

/** `<flags> <exptime>` */
export function storeWords(options: StoreOptions | undefined): string {
  if (options === undefined) return "0 0";
  checkOptions(options, STORE_OPTIONS);
  const { ttl = 0, flags = 0 } = options;
  return `${checkInteger("flags", flags, 0, UINT32_MAX)} ${exptimeOf(ttl)}`;
}

export function uint64Word(name: string, value: number | bigint): string {
  const isExact = typeof value === "bigint" || Number.isSafeInteger(value);
  if (isExact && value >= 0 && value <= UINT64_MAX) return `${value}`;
  throw invalid(name, "be a whole number from 0 to 2^64 - 1, and a bigint from 2^53 on", value);
}

export function lengthOf(value: Value): Length {
  if (typeof value !== "string" && !isUint8Array(value)) {
    throw new CacheError(
      "INVALID_ARGUMENT",
      `a value must be a string or a Uint8Array, but is of type ${typeof value}`,
    );
  }
  const length = typeof value === "string" ? Buffer.byteLength(value) : value.length;
  if (length > VALUE_MAX_BYTES) throw invalid("the length of a value", `be at most ${VALUE_MAX_BYTES}`, length);
  return length;
}

/** Formats each bound that is given as ` name=value`. */
export function rangeWords(options: ScanOptions): string {
  checkOptions(options, SCAN_OPTIONS);
  return SCAN_OPTIONS.map((name: keyof ScanOptions): string => {
    const bound = options[name];
    // An empty `prefix` or `from` excludes no key.
    if (bound === undefined || (bound === "" && name !== "to")) return "";
    return ` ${name}=${checkKey(bound, name)}`;
  }).join("");
}

/** `<min>... <max>...` */
export function boxWords(box: Box): string {
  const [min, max] = [box?.min, box?.max].map((corner): number[] => (Array.isArray(corner) ? [...corner] : []));
  if (min.length < 1 || min.length > DIMENSIONS_MAX || min.length !== max.length) {
    throw invalid("a box", `have a min and a max, arrays of the same 1 to ${DIMENSIONS_MAX} dimensions`, box);
  }
  const isSide = (low: number, axis: number): boolean =>
    typeof low === "number" && typeof max[axis] === "number" && low <= max[axis];
  if (!min.every(isSide)) throw invalid("a box", "have numbers other than NaN, and no min above its max", box);
  return [...min, ...max].map((number: number): string => (Object.is(number, -0) ? "-0" : `${number}`)).join(" ");
}
