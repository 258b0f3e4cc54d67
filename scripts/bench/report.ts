/** What all benchmarks share: their options, and the form of their reports. */
import type { Plot } from "../papers/harness/plots.js";

export const DEFAULT_KEYS = 1_000_000;

export interface BenchOptions {
  readonly keys: number;
  readonly turns: number;
  /** Which of its cases `requests` runs. */
  readonly cases: readonly string[];
  readonly ourFlags: readonly string[];
}

export interface Report {
  readonly method: string;
  /** The first row is the heading. */
  readonly rows: readonly (readonly string[])[];
  readonly plot?: Plot;
}

/** A run with fewer keys than the default is shorter in proportion. */
export function scaledSeconds(seconds: number, { keys }: BenchOptions): number {
  return (seconds * Math.min(keys, DEFAULT_KEYS)) / DEFAULT_KEYS;
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

export function percent(share: number, decimals: number = 0): string {
  return `${(100 * share).toFixed(decimals)}%`;
}

/** As Markdown, so that it can go into the docs as it is. */
export function formatReport({ method, rows }: Report): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell, column) => (column === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[column]))).join(" | ")} |`;
  const rule = widths.map((width, column) => "-".repeat(width - 1) + (column === 0 ? "-" : ":"));
  return [method, "", line(rows[0]), line(rule), ...rows.slice(1).map(line), ""].join("\n");
}
