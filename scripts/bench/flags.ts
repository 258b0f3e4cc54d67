/** Parses a numeric flag of a script. */
import { OperatorError, quote } from "../../base/errors.js";

export function count(flag: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new OperatorError(`${flag} cannot be ${quote(text)}`, `give a whole number from ${min} to ${max}`);
}
