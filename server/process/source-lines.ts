/**
 * Makes a stack trace name the TypeScript files and lines. Node's own `--enable-source-maps` reads every map at the start,
 * which costs time and memory. This reads only those that a trace needs.
 */
import fs from "node:fs";
import { SourceMap, type SourceMapPayload } from "node:module";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const FRAME = /^(\s+at (?:async )?(?:[^(\n]*\()?)((?:file:\/\/)?\/.*\.c?js):(\d+):(\d+)/gm;

export function withSourceLines(error: unknown): unknown {
  if (error instanceof Error && error.stack !== undefined) error.stack = error.stack.replace(FRAME, mapFrame);
  return error;
}

function mapFrame(frame: string, before: string, location: string, line: string, column: string): string {
  try {
    const file = location.startsWith("file:") ? fileURLToPath(location) : location;
    const map = new SourceMap(JSON.parse(fs.readFileSync(`${file}.map`, "utf8")) as SourceMapPayload);
    const entry = map.findEntry(Number(line) - 1, Number(column) - 1);
    if (!("originalSource" in entry)) return frame;
    return `${before}${resolve(dirname(file), entry.originalSource)}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
  } catch {
    // A library has no map.
    return frame;
  }
}
