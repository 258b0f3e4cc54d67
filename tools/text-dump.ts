/** What `memcached-tool dump` writes: an `add` command for each item, with no checksum and no end. */
import { OperatorError } from "../base/errors.js";
import { unixTime } from "../base/wall-clock.js";
import { Size } from "../pmem/layout.js";
import { expiryAt, exptimeOfUnsigned } from "../store/item/expiry.js";
import type { ByteReader } from "./byte-reader.js";
import type { Entry } from "./entry.js";

const LINE_MAX_BYTES = 1024;
const UINT32_MAX = 2 ** 32 - 1;
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/;
const COMMAND = /^(?:add|set) ([^ ]{1,250}) (\d+) (-?\d+) (\d+)(?: noreply)? *(\r?\n)$/;
/** Messages that memcached-tool prints on standard error. They are often saved in the same file as the dump. */
const BANNER = /^ *(Dumping (memcache contents|bucket \d)|Number of (buckets|items) *:)/;

export function startsTextDump(start: string): boolean {
  const text = start.replace(BYTE_ORDER_MARK, "").trimStart();
  return /^(add|set) /.test(text) || BANNER.test(text);
}

export async function* decodeTextDump(input: ByteReader, name: string): AsyncGenerator<Entry> {
  const now = unixTime();
  const nextLine = async (): Promise<string> => (await input.wholeLine(LINE_MAX_BYTES)).replace(BYTE_ORDER_MARK, "");
  let nth = 1;
  const refusal = (fault: string): OperatorError =>
    new OperatorError(`item ${nth} of ${name} ${fault}`, "use a whole copy, with its line ends and encoding unchanged");

  for (let line = await nextLine(); line !== ""; ) {
    if (line.trim() === "" || BANNER.test(line)) {
      line = await nextLine();
      continue;
    }
    const [, key, ...fields] = line.match(COMMAND) ?? [];
    if (key === undefined) throw refusal('does not start with a line of "add KEY FLAGS EXPTIME LENGTH"');
    const [clientFlags, exptime, length] = fields.map(Number);
    if (clientFlags > UINT32_MAX || exptime > UINT32_MAX || length > Size.window) {
      throw refusal("has a number that is too large");
    }
    const value = await input.take(length);
    if (value.length < length) throw refusal("is cut off");
    const valueEnd = await nextLine();
    if (!/^(\r?\n)?$/.test(valueEnd)) throw refusal(`is longer than the ${length} bytes that it states`);
    line = await nextLine();
    const lineEnd = fields[3];
    const isExactlyFramed = valueEnd === lineEnd && (line === "" || COMMAND.test(line) || BANNER.test(line));
    // Converting a file's line ends also changes its values, and the stated length can still end at a line end by
    // chance.
    if (!isExactlyFramed && value.includes(lineEnd[0])) throw refusal("has line ends in it that may have been changed");
    yield { key: Buffer.from(key, "latin1"), value, clientFlags, expiry: expiryAt(exptimeOfUnsigned(exptime), now) };
    nth++;
  }
}
