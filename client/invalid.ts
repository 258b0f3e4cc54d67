/** Checks that many kinds of argument share, and the error for a bad argument. */
import { inspect } from "node:util";
import { CacheError } from "./errors.js";

const SHOWN_MAX_CHARS = 60;

/** The message includes the argument, so do not use this for passwords or values. */
export function invalid(name: string, rule: string, given: unknown): CacheError {
  const shown = inspect(given, { depth: 1, maxStringLength: SHOWN_MAX_CHARS, maxArrayLength: 10, breakLength: 1000 });
  return new CacheError("INVALID_ARGUMENT", `${name} must ${rule}, but is ${shown}`);
}

/** Rejects unknown options. A misspelt `ttl` would otherwise be ignored, and the item would never expire. */
export function checkOptions(options: object, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) {
    throw new CacheError("INVALID_ARGUMENT", `the options must be an object, with any of ${known.join(", ")}`);
  }
  for (const name in options) {
    if (!known.includes(name)) throw invalid("an option", `be one of ${known.join(", ")}`, name);
  }
}

export function checkInteger(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(name, `be a whole number from ${min} to ${max}`, value);
}
