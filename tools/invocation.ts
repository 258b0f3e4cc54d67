/** What all tools share: their arguments, and the wording of their messages. */
import type { Length } from "../base/units.js";

/** What the operator gave a tool. */
export interface Invocation {
  readonly operands: readonly string[];
  readonly poolBytes: Length | undefined;
  readonly indexName: string | undefined;
  readonly wantsJson: boolean;
  /** Aborts on SIGINT and SIGTERM. */
  readonly signal: AbortSignal;
}

/** Writes to standard error, because standard output may be carrying a dump. */
export function say(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function items(count: number): string {
  return `${count.toLocaleString("en-US")} item${count === 1 ? "" : "s"}`;
}

export function boxes(count: number): string {
  return `${count.toLocaleString("en-US")} box${count === 1 ? "" : "es"}`;
}

/** Mentions boxes only if there are any. */
export function itemsWithBoxes(itemCount: number, boxCount: number): string {
  return boxCount === 0 ? items(itemCount) : `${items(itemCount)} with ${boxes(boxCount)}`;
}

export function dimensions(count: number): string {
  return `${count} dimension${count === 1 ? "" : "s"}`;
}
