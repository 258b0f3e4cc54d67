/** Reads the small text files that an operator names, such as a file of passwords. */
import fs from "node:fs";
import { OperatorError, quote } from "./errors.js";
import { systemReason } from "./files.js";
import { type Length, MIB } from "./units.js";

const FILE_MAX_BYTES: Length = MIB;

/** Reads a small file that the operator named. It may be a pipe, so its size is known only at its end. */
export function readSmallFile(path: string, what: string): Buffer {
  const content = Buffer.allocUnsafe(FILE_MAX_BYTES + 1);
  let length = 0;
  try {
    const fd = fs.openSync(path, "r");
    try {
      for (let more = 1; more > 0 && length < content.length; length += more) {
        more = fs.readSync(fd, content, length, content.length - length, null);
      }
    } finally {
      fs.closeSync(fd);
    }
  } catch (error) {
    throw new OperatorError(
      `cannot read ${what} ${quote(path)}: ${systemReason(error)}`,
      "check its path and permissions",
    );
  }
  if (length > FILE_MAX_BYTES) throw new OperatorError(`${what} ${quote(path)} is larger than 1 MiB`, "check its path");
  return Buffer.from(content.subarray(0, length));
}

/** Removes a byte-order mark, which some editors add. If the mark says UTF-16, the text is converted to UTF-8. */
export function withoutByteOrderMark(content: Buffer): Buffer {
  const mark = content.toString("hex", 0, 3);
  if (mark === "efbbbf") return content.subarray(3);
  if (content.length % 2 !== 0 || !/^(fffe|feff)/.test(mark)) return content;
  const littleEndian = mark.startsWith("fffe") ? content : Buffer.from(content).swap16();
  return Buffer.from(littleEndian.toString("utf16le", 2));
}
