/** The commands that list keys. Each is a stream, which makes more lines only as its client reads them. */
import type { Slice } from "../../base/bytes.js";
import { type Item, NEVER } from "../../store/item/item.js";
import { SLAB_ID_MAX } from "../../store/stats/slabs.js";
import type { Context } from "../turn.js";
import { Reply } from "./replies.js";

/** Whether a line can carry the key as it is. */
export function isPlainKey(key: string): boolean {
  return /^[!-~\x80-\xff]+$/.test(key);
}

/** Parses `all`, `hash`, or ids separated by commas. Extra commas are ignored. */
export function parseSlabIds(text: string): ReadonlySet<number> | "all" | undefined {
  if (text === "all" || text === "hash") return "all";
  const ids = (text.match(/[^,]+/g) ?? []).map((id) => (/^\d+$/.test(id) ? Number(id) : 0));
  return ids.length > 0 && ids.every((id) => id >= 1 && id <= SLAB_ID_MAX) ? new Set(ids) : undefined;
}

/**
 * `lru_crawler metadump` and `mgdump`. Unlike memcached 1.6.45, it sends no `OK` before the list. Older clients reject
 * that line, and newer ones must also work with releases that do not send it.
 */
export function* keyDump(
  context: Context,
  form: "metadump" | "mgdump",
  ids: ReadonlySet<number> | "all",
): Generator<void> {
  const { output, store } = context;
  yield* store.scanner.walk((item) => {
    if (ids !== "all" && !ids.has(store.scanner.slabIdOf(item))) return;
    output.appendText(form === "metadump" ? metadumpLine(context, item) : mgdumpLine(item.key));
  });
  output.append(form === "metadump" ? Reply.end : Reply.metaEnd);
}

/** `stats cachedump`. A limit of 0 means no limit. It leaves out the keys that a line cannot carry. */
export function* cacheDump({ output, store }: Context, id: number, limit: number): Generator<void> {
  let itemsLeft = limit || Number.POSITIVE_INFINITY;
  const visit = ({ key, value, expiry }: Item): void => {
    if (itemsLeft <= 0 || !isPlainKey(key.toString())) return;
    itemsLeft--;
    output.appendText(`ITEM ${key} [${value.length} b; ${expiry} s]\r\n`);
  };
  for (const step of store.scanner.walkSlab(id, visit)) {
    if (itemsLeft <= 0) break;
    yield step;
  }
  output.append(Reply.end);
}

/** The fields that `me` and `metadump` share. */
export function describeUse({ store }: Context, item: Item): string {
  const fetched = store.scanner.wasFetched(item) ? "yes" : "no";
  return `cas=${store.casIdOf(item)} fetch=${fetched} cls=${store.scanner.slabIdOf(item)} size=${item.bytes}`;
}

/** It ends in a bare line feed, as memcached's does. */
function metadumpLine(context: Context, item: Item): string {
  const { store, host } = context;
  const key = item.key.toString().replace(/[^\w.~-]/g, percentEncoded);
  const lastUse = store.now - store.scanner.idleSeconds(item, host.facts.startedAt);
  const expiry = item.expiry === NEVER ? -1 : item.expiry;
  return `key=${key} exp=${expiry} la=${lastUse} ${describeUse(context, item)} flags=${item.clientFlags}\n`;
}

function mgdumpLine(key: Slice): string {
  return isPlainKey(key.toString()) ? `mg ${key}\r\n` : `mg ${key.toBuffer().toString("base64")} b\r\n`;
}

function percentEncoded(char: string): string {
  return `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
}
