/** Reads and checks the password file. */
import { isUtf8 } from "node:buffer";
import { OperatorError, quote } from "../../base/errors.js";
import { readSmallFile, withoutByteOrderMark } from "../../base/text-file.js";
import type { Length } from "../../base/units.js";
import { digestOf, USERS_MAX } from "../../protocol/users.js";

const LINE_MAX_BYTES: Length = 1024;
/** White space, including the zero-width kinds that come with text copied from a web page. */
const UNSEEN = /[\s\u200b\u2060]/;

/** Reads lines of `user:password`. A message names a line by its number, and never shows it. */
export function readPasswords(path: string): Uint8Array[] {
  const file = `the password file ${quote(path)}`;
  const text = withoutByteOrderMark(readSmallFile(path, "the password file")).toString("latin1");
  if (text.includes("\0")) {
    throw new OperatorError(
      `${file} has NUL bytes, as UTF-16 or a database such as sasldb2 does`,
      "save lines of user:password as UTF-8",
    );
  }
  // Files that were joined have a byte-order mark where each began.
  const users = text.split(/(?:\r*\n|\r)(?:\xef\xbb\xbf)?/).flatMap((line, nth) => {
    if (/^[ \t]*(#|$)/.test(line)) return [];
    const bytes = Buffer.from(line, "latin1");
    if (!isUtf8(bytes)) throw new OperatorError(`line ${nth + 1} of ${file} is not UTF-8`, "save it as UTF-8");
    const fault = faultIn(bytes.toString());
    if (fault !== undefined)
      throw new OperatorError(`line ${nth + 1} of ${file} ${fault}`, "write it as user:password");
    const colon = bytes.indexOf(":");
    return digestOf(bytes.subarray(0, colon), bytes.subarray(colon + 1));
  });
  if (users.length === 0) throw new OperatorError(`${file} names no user`, "add a line of user:password");
  if (users.length > USERS_MAX)
    throw new OperatorError(`${file} has ${users.length} users`, `keep at most ${USERS_MAX}`);
  return users;
}

function faultIn(line: string): string | undefined {
  const colon = line.indexOf(":");
  if (Buffer.byteLength(line) > LINE_MAX_BYTES) return `is longer than ${LINE_MAX_BYTES} bytes`;
  if (colon < 0) return "has no colon";
  if (colon === 0) return "has no user";
  if (colon === line.length - 1) return "has no password";
  if (UNSEEN.test(line.slice(0, colon))) return "has a space in or around the user's name";
  // Such a space is usually a mistake, and the user's login would fail with no visible reason.
  return UNSEEN.test(line[colon + 1] + line.at(-1)) ? "has a space around the password" : undefined;
}
