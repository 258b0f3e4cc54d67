/** The fixed replies of the text protocol. They match memcached's byte for byte, because clients compare them. */
import { Slice } from "../../base/bytes.js";
import { MEMCACHED_VERSION } from "../host.js";

export const lineOf = (text: string): Slice => Slice.of(`${text}\r\n`);

export const Reply = {
  value: Slice.of("VALUE "),
  lineEnd: lineOf(""),
  end: lineOf("END"),
  metaEnd: lineOf("EN"),
  ok: lineOf("OK"),
  stored: lineOf("STORED"),
  notStored: lineOf("NOT_STORED"),
  exists: lineOf("EXISTS"),
  notFound: lineOf("NOT_FOUND"),
  deleted: lineOf("DELETED"),
  touched: lineOf("TOUCHED"),
  version: lineOf(`VERSION ${MEMCACHED_VERSION}`),
  error: lineOf("ERROR"),
  tooManyConnections: lineOf("ERROR Too many open connections"),
  badFormat: lineOf("CLIENT_ERROR bad command line format"),
  badDelete: lineOf("CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]"),
  badChunk: lineOf("CLIENT_ERROR bad data chunk"),
  badExptime: lineOf("CLIENT_ERROR invalid exptime argument"),
  badDelta: lineOf("CLIENT_ERROR invalid numeric delta argument"),
  notANumber: lineOf("CLIENT_ERROR cannot increment or decrement non-numeric value"),
  lineTooLong: lineOf("CLIENT_ERROR line too long"),
  tooLarge: lineOf("SERVER_ERROR object too large for cache"),
  noMemoryToStore: lineOf("SERVER_ERROR out of memory storing object"),
  noMemory: lineOf("SERVER_ERROR out of memory"),
} as const;
