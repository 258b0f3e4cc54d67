import { OperatorError } from "../../pmem/errors.js";
import { Size } from "../../pmem/layout.js";
import { expiryAt } from "../../store/lifetimes.js";
import { unixTime } from "../../store/wall-clock.js";
import type { ByteReader } from "./byte-reader.js";
import { DUMP_MAGIC, decodeDump } from "./dump-format.js";
import { type Batches, type Entry, inBatches } from "./entry.js";

const LINE_MAX_BYTES = 1024;
const SNIFFED_BYTES = 64;
const UINT32_MAX = 2 ** 32 - 1;
/** What `memcached-tool dump` says on standard error, which is often saved along with the rest. */
const BANNER = /^Dumping memcache contents/;
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/;

/** Reads a dump of ours or of memcached-tool's. Anything else is refused here, before a target is touched. */
export async function readDump(input: ByteReader, name: string): Promise<Batches> {
  const start = (await input.peek(SNIFFED_BYTES)).toString("latin1");
  if (start === "") throw new OperatorError(`${name} is empty`, "see whether the dump failed");
  if (DUMP_MAGIC.startsWith(start.slice(0, DUMP_MAGIC.length))) return decodeDump(input, name);
  const text = start.replace(BYTE_ORDER_MARK, "").trimStart();
  if (/^(add|set) /.test(text) || BANNER.test(text)) return inBatches(storageCommands(input, name));
  const remedy = start.startsWith("\x1f\x8b")
    ? "pipe it through gunzip"
    : "give what stillcached dump or memcached-tool dump wrote";
  throw new OperatorError(`${name} is not a dump`, remedy);
}

/** That format has no checksum and no end, so only a cut within an item can be noticed. */
async function* storageCommands(input: ByteReader, name: string): AsyncGenerator<Entry> {
  const now = unixTime();
  for (let nth = 1; (await input.peek(1)).length > 0; ) {
    const line = (await input.line(LINE_MAX_BYTES))?.replace(BYTE_ORDER_MARK, "");
    if (line?.trim() === "" || BANNER.test(line ?? "")) continue;
    const [, key, ...numbers] = line?.match(/^(?:add|set) ([^ ]{1,250}) (\d+) (-?\d+) (\d+) *$/) ?? [];
    const [clientFlags, exptime, length] = numbers.map(Number);
    const isSound = key !== undefined && clientFlags <= UINT32_MAX && exptime <= UINT32_MAX && length <= Size.window;
    const value = isSound ? await input.take(length) : undefined;
    const isEnded = value?.length === length && ((await input.peek(1)).length === 0 || (await input.line(2)) === "");
    if (value === undefined || !isEnded) {
      throw new OperatorError(
        `item ${nth} of ${name} is malformed or cut off`,
        "use a whole copy, with its line ends unchanged",
      );
    }
    yield { key: Buffer.from(key, "latin1"), value, clientFlags, expiry: expiryAt(exptime, now) };
    nth++;
  }
}
