/** Builds each command from a caller's arguments. Every argument is checked here, and a bad one throws. */
import type { Length } from "../base/units.js";
import { boxWords, exptimeOf, lengthOf, rangeWords, storeWords, uint64Word } from "./arguments.js";
import type { Command, ReplyFormat } from "./command.js";
import { checkOptions, invalid } from "./invalid.js";
import { checkKey } from "./key.js";
import * as replies from "./replies.js";
import { Slab } from "./slab.js";
import type { Box, FlushOptions, Item, ScanOptions, StoreOptions, Value } from "./types.js";

/** Builds the request for the page at a cursor, or for the first page if the cursor is undefined. */
export type Pager = (cursor: string | undefined) => Command<replies.Page>;

const LINE_END = "\r\n";
const LINE_END_BYTES: Buffer = Buffer.from(LINE_END);
/** A longer string is encoded at once, so that batches never copy it. */
const TEXT_VALUE_MAX_BYTES: Length = 16 * 1024;
/** Keeps a `get` line far shorter than the limit of any server or proxy. */
const GET_MAX_KEYS = 1000;
const REQUEST_SLAB: Slab = new Slab({ blockBytes: 256 * 1024, bufferMaxBytes: 32 * 1024, isZeroed: false });

function commandOf<Result>(
  encoded: string | Buffer,
  key: string | undefined,
  writes: boolean,
  reply: ReplyFormat<Result>,
): Command<Result> {
  return { encoded, byteLength: Buffer.byteLength(encoded), key, writes, reply };
}

function read<Result>(line: string, key: string | undefined, reply: ReplyFormat<Result>): Command<Result> {
  return commandOf(line + LINE_END, key, false, reply);
}

function write<Result>(line: string, key: string | undefined, reply: ReplyFormat<Result>): Command<Result> {
  return commandOf(line + LINE_END, key, true, reply);
}

function storage<Result>(
  verb: string,
  key: string,
  value: Value,
  options: StoreOptions | undefined,
  reply: ReplyFormat<Result>,
  ending: string = "",
): Command<Result> {
  const start = `${verb} ${checkKey(key)} ${storeWords(options)}`;
  const length = lengthOf(value);
  const head = `${start} ${length}${ending}${LINE_END}`;
  if (typeof value === "string" && length <= TEXT_VALUE_MAX_BYTES) return write(head + value, key, reply);
  const encoded = REQUEST_SLAB.allocate(Buffer.byteLength(head) + length + LINE_END.length);
  const valueStart = encoded.write(head);
  if (typeof value === "string") encoded.write(value, valueStart);
  else encoded.set(value, valueStart);
  encoded.set(LINE_END_BYTES, valueStart + length);
  return commandOf(encoded, key, true, reply);
}

function pager(query: string): Pager {
  const line = `${query} limit=${replies.PAGE_MAX_KEYS}`;
  return (cursor: string | undefined): Command<replies.Page> =>
    read(cursor === undefined ? line : `${line} cursor=${cursor}`, undefined, replies.PAGE);
}

export function get(key: string): Command<Buffer | undefined> {
  return read(`get ${checkKey(key)}`, key, replies.VALUE);
}

export function gets(key: string): Command<Item | undefined> {
  return read(`gets ${checkKey(key)}`, key, replies.ITEM);
}

export function distinctKeys(keys: Iterable<string>): string[] {
  // A string is iterable too, by its characters.
  if (typeof keys !== "object" || typeof keys?.[Symbol.iterator] !== "function") {
    throw invalid("the keys", "be an array, or another iterable of strings", keys);
  }
  return Array.from(new Set(keys), (key: string): string => checkKey(key));
}

/** The keys must come from `distinctKeys`, which checks them. */
export function getMany(distinct: readonly string[]): Command<Map<string, Buffer>>[] {
  const commands: Command<Map<string, Buffer>>[] = [];
  for (let first = 0; first < distinct.length; first += GET_MAX_KEYS) {
    const some = distinct.slice(first, first + GET_MAX_KEYS);
    commands.push(read(`get ${some.join(" ")}`, undefined, replies.valuesOf(new Set(some))));
  }
  return commands;
}

export function getAndTouch(key: string, ttl: number): Command<Buffer | undefined> {
  return write(`gat ${exptimeOf(ttl)} ${checkKey(key)}`, key, replies.VALUE);
}

export function set(key: string, value: Value, options?: StoreOptions): Command<void> {
  return storage("set", key, value, options, replies.STORED);
}

export function storeIf(
  verb: "add" | "replace" | "append" | "prepend",
  key: string,
  value: Value,
  options?: StoreOptions,
): Command<boolean> {
  return storage(verb, key, value, options, replies.STORED_OR_NOT);
}

export function cas(key: string, value: Value, casId: bigint, options?: StoreOptions): Command<boolean> {
  return storage("cas", key, value, options, replies.SWAPPED, ` ${uint64Word("a CAS id", casId)}`);
}

export function remove(key: string): Command<boolean> {
  // memcached 1.6.45 does not answer a `delete` whose last word is `noreply`, even if that is the key.
  return write(`delete ${checkKey(key)}${key === "noreply" ? " 0" : ""}`, key, replies.DELETED);
}

export function touch(key: string, ttl: number): Command<boolean> {
  return write(`touch ${checkKey(key)} ${exptimeOf(ttl)}`, key, replies.TOUCHED);
}

export function adjust(verb: "incr" | "decr", key: string, delta: number | bigint): Command<bigint | undefined> {
  return write(`${verb} ${checkKey(key)} ${uint64Word("a delta", delta)}`, key, replies.COUNTER);
}

export function flush(options: FlushOptions): Command<void> {
  checkOptions(options, ["delay"]);
  const { delay = 0 } = options;
  return write(delay === 0 ? "flush_all" : `flush_all ${exptimeOf(delay, "delay")}`, undefined, replies.FLUSHED);
}

export function stats(group: string | undefined): Command<Record<string, string>> {
  if (group === "reset") throw invalid("a group", "name statistics to read", group);
  return read(group === undefined ? "stats" : `stats ${checkKey(group, "a group")}`, undefined, replies.STATS);
}

export function version(): Command<string> {
  return read("version", undefined, replies.VERSION);
}

/** The server ignores the key. */
export function logIn(credentials: string): Command<void> {
  return storage("set", "auth", credentials, undefined, replies.LOGGED_IN);
}

export function scan(options: ScanOptions): Pager {
  return pager(`scan${rangeWords(options)}`);
}

export function deletePrefix(prefix: string): Command<number> {
  return write(`delete_prefix ${checkKey(prefix, "a prefix")}`, undefined, replies.DELETED_COUNT);
}

export function boxSet(key: string, box: Box): Command<boolean> {
  return write(`box_set ${checkKey(key)} ${boxWords(box)}`, key, replies.BOX_STORED);
}

export function boxGet(key: string): Command<Box | undefined> {
  return read(`box_get ${checkKey(key)}`, key, replies.BOX);
}

export function boxDelete(key: string): Command<boolean> {
  return write(`box_delete ${checkKey(key)}`, key, replies.BOX_DELETED);
}

export function boxSearch(query: Box): Pager {
  return pager(`box_search ${boxWords(query)}`);
}
