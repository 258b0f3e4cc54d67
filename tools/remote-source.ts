/**
 * Reads a running server's items: first the list of keys, then an `mg` and a `box_get` for each. These do not mark the
 * items as used.
 */
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { OperatorError, quote } from "../base/errors.js";
import { createOwnFile, systemReason } from "../base/files.js";
import type { Seconds } from "../base/units.js";
import { unixTime } from "../base/wall-clock.js";
import { Size } from "../pmem/layout.js";
import { NEVER, State } from "../store/item/item.js";
import { ByteReader } from "./byte-reader.js";
import { Batch, type Entry, isWorthMoving } from "./entry.js";
import { type Remote, spelling } from "./remote.js";
import { boxGetLine, readBox } from "./remote-boxes.js";

const KEYS_PER_FETCH = 256;
const LINE_MAX_BYTES = 16 * 1024;
/** memcached has one crawler, which may be busy with its own work. */
const BUSY_TRIES = 120;
const BUSY_PAUSE_MS = 500;
/** Our clock and the server's tick at different moments, so the same expiry can differ by this much. */
const TICK_SLACK: Seconds = 2;

interface Listed {
  readonly key: Buffer;
  readonly expiry: Seconds;
}

export class RemoteSource {
  /** Keys that no text command can spell. */
  unreachable: number = 0;

  constructor(
    private readonly remote: Remote,
    private readonly hasBoxes: boolean,
  ) {}

  async *entries(): AsyncGenerator<Entry> {
    const listing = new ByteReader(await this.spoolListing());
    let keys: Listed[] = [];
    for (let line = await listing.line(LINE_MAX_BYTES); line !== undefined; line = await listing.line(LINE_MAX_BYTES)) {
      const [encoded, expiry] = line.split(" ");
      const key = encoded.replace(/%([0-9a-f]{2})/gi, (_, hex: string) =>
        String.fromCharCode(Number.parseInt(hex, 16)),
      );
      if (keys.push({ key: Buffer.from(key, "latin1"), expiry: Number(expiry) }) < KEYS_PER_FETCH) continue;
      yield* this.fetch(keys);
      keys = [];
    }
    yield* this.fetch(keys);
  }

  /**
   * memcached can hold a lock on its items while it waits for us to read the list, which would stall its own clients and
   * our fetches. So the list goes at full speed into a temporary file, which has no name from the start.
   */
  private async spoolListing(): Promise<fs.ReadStream> {
    const path = join(tmpdir(), `stillcached-keys-${randomUUID()}`);
    try {
      const fd = createOwnFile(path);
      fs.unlinkSync(path);
      let pending = "";
      for (let line = await this.startListing(); line !== "END"; line = await this.remote.line()) {
        const [, encoded, expiry] = line.match(/^key=(\S+) exp=(-?\d+) /) ?? [];
        if (encoded === undefined) throw this.remote.unexpectedReply(line);
        pending += `${encoded} ${expiry}\n`;
        if (pending.length < Batch.bytes) continue;
        fs.writeFileSync(fd, pending, "latin1");
        pending = "";
      }
      fs.writeFileSync(fd, pending, "latin1");
      return fs.createReadStream("", { fd, start: 0 });
    } catch (error) {
      throw new OperatorError(
        `cannot keep the list of keys in ${quote(tmpdir())}: ${systemReason(error)}`,
        "set TMPDIR to another folder",
      );
    }
  }

  /**
   * Returns the list's first line. It prefers `hash`, because a walk of the LRUs can miss keys in use. Older releases
   * lack `hash`.
   */
  private async startListing(): Promise<string> {
    for (let tries = 1, scope = "hash"; ; tries++) {
      this.remote.send(`lru_crawler metadump ${scope}\r\n`);
      const line = await this.remote.line();
      // memcached 1.6.45 opens the list with this line, and 1.6.18 with none.
      if (line === "OK") return this.remote.line();
      if (line.startsWith("NOTSTARTED")) return "END";
      if (line.startsWith("BADCLASS") && scope === "hash") scope = "all";
      else if (line.startsWith("BUSY") && tries < BUSY_TRIES) await sleep(BUSY_PAUSE_MS);
      else return line;
    }
  }

  private async *fetch(listed: readonly Listed[]): AsyncGenerator<Entry> {
    const { remote } = this;
    const asked = listed.flatMap((each) => {
      const spelt = spelling(each.key);
      return spelt === undefined
        ? []
        : { ...each, spelt: spelt.join(""), boxGet: this.hasBoxes ? boxGetLine(each.key) : undefined };
    });
    this.unreachable += listed.length - asked.length;
    const claimsToReturn: string[] = [];
    remote.send(asked.map(({ spelt, boxGet = "" }) => `${boxGet}mg ${spelt} v f t c u\r\n`).join(""));
    for (const { key, expiry, spelt, boxGet } of asked) {
      const box = boxGet === undefined ? undefined : await readBox(remote);
      const line = await remote.line();
      if (line === "EN") continue;
      const [, length, clientFlags, ttl, casId, marks] =
        line.match(/^VA (\d+) f(\d+) t(-?\d+) c(\d+)((?: [WXZ])*)$/) ?? [];
      if (length === undefined || Number(length) > Size.window) throw remote.unexpectedReply(line);
      const value = await remote.value(Number(length));
      const state = marks.includes("X") ? State.stale : marks === "" ? State.fresh : State.claimed;
      // Fetching a stale item claimed the right to refill it. Give that back, so that a real client gets it.
      if (marks.includes("W")) claimsToReturn.push(`md ${spelt} I C${casId}\r\n`);
      if (isWorthMoving({ state, value }))
        yield { key, value, clientFlags: Number(clientFlags), expiry: expiryOf(Number(ttl), expiry), box };
    }
    remote.send(...claimsToReturn);
    for (const _ of claimsToReturn) await remote.line();
  }
}

/** The listing has the exact time, but by the server's clock and from before the fetch. It is used if the two agree. */
function expiryOf(ttl: number, listed: Seconds): Seconds {
  if (ttl < 0) return NEVER;
  const expiry = Math.min(unixTime() + ttl, 2 ** 32 - 1);
  return Math.abs(expiry - listed) <= TICK_SLACK ? listed : expiry;
}
