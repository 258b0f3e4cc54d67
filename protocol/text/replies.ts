import { Slice } from "../../pmem/bytes.js";
import { MEMCACHED_VERSION } from "../host.js";

const line = (text: string): Slice => Slice.of(`${text}\r\n`);

/** memcached's own words, to the byte, since clients match on them. */
export const Reply = {
  value: Slice.of("VALUE "),
  lineEnd: line(""),
  end: line("END"),
  ok: line("OK"),
  stored: line("STORED"),
  notStored: line("NOT_STORED"),
  exists: line("EXISTS"),
  notFound: line("NOT_FOUND"),
  deleted: line("DELETED"),
  touched: line("TOUCHED"),
  version: line(`VERSION ${MEMCACHED_VERSION}`),
  error: line("ERROR"),
  tooManyConnections: line("ERROR Too many open connections"),
  badFormat: line("CLIENT_ERROR bad command line format"),
  badDelete: line("CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]"),
  badChunk: line("CLIENT_ERROR bad data chunk"),
  badExptime: line("CLIENT_ERROR invalid exptime argument"),
  badDelta: line("CLIENT_ERROR invalid numeric delta argument"),
  notANumber: line("CLIENT_ERROR cannot increment or decrement non-numeric value"),
  lineTooLong: line("CLIENT_ERROR line too long"),
  tooLarge: line("SERVER_ERROR object too large for cache"),
  noMemoryToStore: line("SERVER_ERROR out of memory storing object"),
  noMemory: line("SERVER_ERROR out of memory"),
} as const;
