/**
 * Takes the comments out of compiled code. Each thread keeps the text of its code in memory, and at two bytes for each
 * character if any comment has a drawing.
 */
import { parseAst } from "rollup/parseAst";

/** A comment that has its lines to itself. */
const COMMENT = /^ *(\/\/ .*|\/\*\*(?:[^*]|\*(?!\/))*\*\/)$/gm;

/** All code stays on its line and in its column, so that its source map still holds. */
export function withoutComments(code: string): string {
  const bare = code.replace(COMMENT, (comment) => comment.replace(/[^\n]/g, ""));
  // A line of a long string can look like a comment.
  return treeOf(bare) === treeOf(code) ? bare : code;
}

function treeOf(code: string): string {
  return JSON.stringify(parseAst(code), (key, value: unknown) => {
    if (key === "start" || key === "end") return undefined;
    return typeof value === "bigint" ? String(value) : value;
  });
}
