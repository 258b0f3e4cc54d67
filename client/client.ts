/** The class that `connect` returns. Each method builds a command and sends it, or reads the pool directly. */
import type { Channel, Command, DirectAccess } from "./command.js";
import * as commands from "./commands.js";
import { CacheError } from "./errors.js";
import type { Box, FlushOptions, Item, ScanOptions, StoreOptions, Value } from "./types.js";

/**
 * A server's items. Calls on one key take effect in the order in which they are made, whether or not each is awaited.
 */
export class Client {
  readonly #channel: Channel;
  readonly #pool: DirectAccess | undefined;

  /** @internal */
  constructor(channel: Channel, pool?: DirectAccess) {
    this.#channel = channel;
    this.#pool = pool;
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.#pool === undefined ? this.#send(() => commands.get(key)) : this.#getFrom(this.#pool, key);
  }

  /**
   * Reads from the pool's mapping, with no system call and no work for the server. It sees every acknowledged write.
   */
  getSync(key: string): Buffer | undefined {
    if (this.#pool === undefined) throw new CacheError("POOL_UNAVAILABLE", "getSync needs the option pool of connect");
    return this.#pool.getSync(key);
  }

  /** The value, with its flags and its CAS id. */
  gets(key: string): Promise<Item | undefined> {
    return this.#send(() => commands.gets(key));
  }

  /** The values of those keys that have one. */
  async getMany(keys: Iterable<string>): Promise<Map<string, Buffer>> {
    const distinct = commands.distinctKeys(keys);
    const found = this.#pool?.tryGetMany(distinct);
    if (found !== undefined)
      return new Map(found.flatMap((value, nth) => (value === undefined ? [] : [[distinct[nth], value]])));
    const parts = await Promise.all(commands.getMany(distinct).map((command) => this.#channel.send(command)));
    const values = parts[0] ?? new Map<string, Buffer>();
    for (const part of parts.slice(1)) for (const [key, value] of part) values.set(key, value);
    return values;
  }

  /** Reads a value, and makes it expire in `ttl` seconds, or never if that is 0. */
  getAndTouch(key: string, ttl: number): Promise<Buffer | undefined> {
    return this.#send(() => commands.getAndTouch(key, ttl));
  }

  set(key: string, value: Value, options?: StoreOptions): Promise<void> {
    return this.#send(() => commands.set(key, value, options));
  }

  /** False if the key has an item already. */
  add(key: string, value: Value, options?: StoreOptions): Promise<boolean> {
    return this.#send(() => commands.storeIf("add", key, value, options));
  }

  /** False if the key has no item. */
  replace(key: string, value: Value, options?: StoreOptions): Promise<boolean> {
    return this.#send(() => commands.storeIf("replace", key, value, options));
  }

  /** False if the key has no item, or if the item would grow too large. */
  append(key: string, value: Value): Promise<boolean> {
    return this.#send(() => commands.storeIf("append", key, value));
  }

  /** False if the key has no item, or if the item would grow too large. */
  prepend(key: string, value: Value): Promise<boolean> {
    return this.#send(() => commands.storeIf("prepend", key, value));
  }

  /** False if the item has changed or gone since `gets` gave `casId`. */
  cas(key: string, value: Value, casId: bigint, options?: StoreOptions): Promise<boolean> {
    return this.#send(() => commands.cas(key, value, casId, options));
  }

  /** False if the key has no item. */
  delete(key: string): Promise<boolean> {
    return this.#send(() => commands.remove(key));
  }

  /** Makes an item expire in `ttl` seconds, or never if that is 0. False if the key has no item. */
  touch(key: string, ttl: number): Promise<boolean> {
    return this.#send(() => commands.touch(key, ttl));
  }

  /** The new count, which wraps at 2^64, or undefined if the key has no item. */
  incr(key: string, delta: number | bigint = 1): Promise<bigint | undefined> {
    return this.#send(() => commands.adjust("incr", key, delta));
  }

  /** The new count, which stops at 0, or undefined if the key has no item. */
  decr(key: string, delta: number | bigint = 1): Promise<bigint | undefined> {
    return this.#send(() => commands.adjust("decr", key, delta));
  }

  /** Deletes every item. */
  flush(options: FlushOptions = {}): Promise<void> {
    return this.#send(() => commands.flush(options));
  }

  /** The general statistics, or a group such as `settings`, `items` or `index`. */
  stats(group?: string): Promise<Record<string, string>> {
    return this.#send(() => commands.stats(group));
  }

  /** The server's memcached version. For stillcached, it is the version that it is compatible with. */
  version(): Promise<string> {
    return this.#send(() => commands.version());
  }

  /** The keys in a range, fetched a page at a time. They come in byte order if the server's index is ordered. */
  scan(options: ScanOptions = {}): AsyncIterableIterator<string> {
    const pager = commands.scan(options);
    return this.#pool?.tryScan(options) ?? this.#keys(pager);
  }

  /** Deletes the items whose keys start with `prefix`, and counts them. It is not atomic. */
  deletePrefix(prefix: string): Promise<number> {
    return this.#send(() => commands.deletePrefix(prefix));
  }

  /** Gives an item a box, or moves it. False if the key has no item. */
  boxSet(key: string, box: Box): Promise<boolean> {
    return this.#send(() => commands.boxSet(key, box));
  }

  boxGet(key: string): Promise<Box | undefined> {
    return this.#send(() => commands.boxGet(key));
  }

  /** The item stays. False if there was no box. */
  boxDelete(key: string): Promise<boolean> {
    return this.#send(() => commands.boxDelete(key));
  }

  /** The keys of the items whose boxes overlap or touch `query`, fetched a page at a time. */
  boxSearch(query: Box): AsyncIterableIterator<string> {
    return this.#keys(commands.boxSearch(query));
  }

  /** Refuses further calls, lets the earlier ones finish, and disconnects. It never rejects. */
  close(): Promise<void> {
    return this.#channel.close();
  }

  /**
   * Turns a bad argument into a rejected promise. An `async` method would too, but costs a second promise per request.
   */
  #send<Result>(make: () => Command<Result>): Promise<Result> {
    try {
      return this.#channel.send(make());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #getFrom(pool: DirectAccess, key: string): Promise<Buffer | undefined> {
    const values = pool.tryGetMany([key]);
    return values === undefined ? this.#channel.send(commands.get(key)) : values[0];
  }

  async *#keys(pager: commands.Pager): AsyncIterableIterator<string> {
    let cursor: string | undefined;
    do {
      const page = await this.#channel.send(pager(cursor));
      yield* page.keys;
      cursor = page.cursor;
    } while (cursor !== undefined);
  }
}
