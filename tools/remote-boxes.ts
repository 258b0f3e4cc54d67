/** Reads and writes boxes on a running server. The box commands have no base64, so a key must be one word. */
import { type Box, DIMENSIONS_MAX, isWellFormed } from "../indexes/fbr/box.js";
import { formatCoordinate } from "../protocol/text/coordinates.js";
import type { Remote } from "./remote.js";

export function boxGetLine(key: Buffer): string | undefined {
  return isOneWord(key) ? `box_get ${key.toString("latin1")}\r\n` : undefined;
}

export function boxSetLine(key: Buffer, box: Box): string | undefined {
  return isOneWord(key)
    ? `box_set ${key.toString("latin1")} ${Array.from(box, formatCoordinate).join(" ")}\r\n`
    : undefined;
}

/** The reply to a `box_get`. */
export async function readBox(remote: Remote): Promise<Box | undefined> {
  const line = await remote.line();
  if (line === "NOT_FOUND") return undefined;
  const [word, ...numbers] = line.split(/ +/);
  const box = Float64Array.from(numbers, Number);
  const isCountRight = box.length > 0 && box.length % 2 === 0 && box.length <= 2 * DIMENSIONS_MAX;
  if (word !== "BOX" || !isCountRight || !isWellFormed(box)) throw remote.unexpectedReply(line);
  return box;
}

function isOneWord(key: Buffer): boolean {
  return !key.includes(" ") && !key.includes("\n");
}
