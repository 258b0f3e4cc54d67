import { setTimeout as sleep } from "node:timers/promises";
import { Size } from "../../pmem/layout.js";
import { NEVER, type Seconds, State } from "../../store/item.js";
import { type Entry, isWorthMoving, unixTime } from "./entry.js";
import { type Remote, spelling } from "./remote.js";

const KEYS_PER_FETCH = 256;
/** memcached has one crawler, which may be at work for itself. */
const BUSY_TRIES = 120;
const BUSY_PAUSE_MS = 500;
/** Two clocks that tick apart can make the same expiry differ by this much. */
const TICK_SLACK: Seconds = 2;

interface Listed {
  readonly key: Buffer;
  readonly expiry: Seconds;
}

/**
 * A running server's items. One connection lists the keys, as fast as the other fetches them, so neither side has to hold
 * the list. The fetch is a meta `get` that counts as no use.
 */
export class RemoteSource {
  /** Keys that no text command can spell. */
  unreachable: number = 0;

  constructor(
    private readonly lister: Remote,
    private readonly fetcher: Remote,
  ) {}

  async *entries(): AsyncGenerator<Entry> {
    let keys: Listed[] = [];
    for (let line = await this.startListing(); line !== "END"; line = await this.lister.line()) {
      const [, encoded, expiry] = line.match(/^key=(\S+) exp=(-?\d+) /) ?? [];
      if (encoded === undefined) throw this.lister.surprise(line);
      const key = encoded.replace(/%([0-9a-f]{2})/gi, (_, hex: string) =>
        String.fromCharCode(Number.parseInt(hex, 16)),
      );
      if (keys.push({ key: Buffer.from(key, "latin1"), expiry: Number(expiry) }) < KEYS_PER_FETCH) continue;
      yield* this.fetch(keys);
      keys = [];
    }
    yield* this.fetch(keys);
  }

  /** `hash` misses no key that is in use, as a walk of the LRUs can; older releases lack it. Returns the first line. */
  private async startListing(): Promise<string> {
    for (let tries = 1, scope = "hash"; ; tries++) {
      this.lister.send(`lru_crawler metadump ${scope}\r\n`);
      const line = await this.lister.line();
      if (line.startsWith("NOTSTARTED")) return "END";
      if (line.startsWith("BADCLASS") && scope === "hash") scope = "all";
      else if (line.startsWith("BUSY") && tries < BUSY_TRIES) await sleep(BUSY_PAUSE_MS);
      else return line;
    }
  }

  private async *fetch(listed: readonly Listed[]): AsyncGenerator<Entry> {
    const { fetcher } = this;
    const asked = listed.flatMap((each) => {
      const spelt = spelling(each.key);
      return spelt === undefined ? [] : { ...each, spelt: spelt.join("") };
    });
    this.unreachable += listed.length - asked.length;
    const claimsToReturn: string[] = [];
    fetcher.send(asked.map(({ spelt }) => `mg ${spelt} v f t c u\r\n`).join(""));
    for (const { key, expiry, spelt } of asked) {
      const line = await fetcher.line();
      if (line === "EN") continue;
      const [, length, clientFlags, ttl, casId, marks] =
        line.match(/^VA (\d+) f(\d+) t(-?\d+) c(\d+)((?: [WXZ])*)$/) ?? [];
      if (length === undefined || Number(length) > Size.window) throw fetcher.surprise(line);
      const value = await fetcher.value(Number(length));
      const state = marks.includes("X") ? State.stale : marks === "" ? State.fresh : State.claimed;
      // The fetch of a stale item won the right to refill it, which belongs to a real client.
      if (marks.includes("W")) claimsToReturn.push(`md ${spelt} I C${casId}\r\n`);
      if (isWorthMoving({ state, value }))
        yield { key, value, clientFlags: Number(clientFlags), expiry: expiryOf(Number(ttl), expiry) };
    }
    fetcher.send(...claimsToReturn);
    for (const _ of claimsToReturn) await fetcher.line();
  }
}

/** The listing has the exact time, but by the server's clock and from before the fetch. It is used if the two agree. */
function expiryOf(ttl: number, listed: Seconds): Seconds {
  if (ttl < 0) return NEVER;
  const expiry = Math.min(unixTime() + ttl, 2 ** 32 - 1);
  return Math.abs(expiry - listed) <= TICK_SLACK ? listed : expiry;
}
