/**
 * Detects the format of a dump: ours or memcached-tool's. Anything else is refused here, before a target is touched.
 */
import { OperatorError } from "../base/errors.js";
import type { ByteReader } from "./byte-reader.js";
import { DUMP_MAGIC, decodeDump } from "./dump-format.js";
import { type Batches, inBatches } from "./entry.js";
import { decodeTextDump, startsTextDump } from "./text-dump.js";

const SNIFFED_BYTES = 64;

export async function readDump(input: ByteReader, name: string): Promise<Batches> {
  const start = (await input.peek(SNIFFED_BYTES)).toString("latin1");
  if (start === "") throw new OperatorError(`${name} is empty`, "see whether the dump failed");
  if (DUMP_MAGIC.startsWith(start.slice(0, DUMP_MAGIC.length))) return decodeDump(input, name);
  if (startsTextDump(start)) return inBatches(decodeTextDump(input, name));
  throw new OperatorError(`${name} is not a dump`, remedyFor(start));
}

function remedyFor(start: string): string {
  if (start.startsWith("\x1f\x8b")) return "pipe it through gunzip";
  if (/^(\xff\xfe|\xfe\xff)/.test(start)) return "it was saved as UTF-16; dump it again, in a shell that keeps bytes";
  return "give what stillcached dump or memcached-tool dump wrote";
}
