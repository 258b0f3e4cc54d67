/**
 * The shared table behind `stats conns`: each connection's state, and when it was last active. It has a row for each
 * thread, and in that a word for each descriptor.
 */
import type { Stats } from "../../protocol/host.js";
import { localName, peerName } from "./socket-names.js";

export const enum Activity {
  waiting = 1,
  running,
  reading,
  writing,
  bits = 3,
}

/** In memcached's words. */
const STATES: readonly string[] = ["", "conn_waiting", "conn_parse_cmd", "conn_nread", "conn_mwrite"];
const SOCKETS_PER_PIECE = 64;

export interface SharedSockets {
  readonly words: SharedArrayBuffer;
  /** Every connection's descriptor is below this. */
  readonly width: number;
  readonly listeners: readonly number[];
}

export class SocketTable {
  private readonly own: Int32Array;

  constructor(
    private readonly shared: SharedSockets,
    row: number,
  ) {
    this.own = new Int32Array(shared.words).subarray(row * shared.width, (row + 1) * shared.width);
  }

  static share(rows: number, width: number, listeners: readonly number[]): SharedSockets {
    return { words: new SharedArrayBuffer(rows * width * Int32Array.BYTES_PER_ELEMENT), width, listeners };
  }

  set(fd: number, activity: Activity, activeAtMs: number): void {
    this.own[fd] = ((activeAtMs / 1000) << Activity.bits) | activity;
  }

  clear(fd: number): void {
    this.own[fd] = 0;
  }

  *report(): Generator<Stats> {
    const words = new Int32Array(this.shared.words);
    let piece: Stats = {};
    for (const fd of this.shared.listeners) describe(piece, fd, { addr: localName(fd), state: "conn_listening" });
    for (let at = 0, found = 0; at < words.length; at++) {
      const word = words[at];
      if (word === 0) continue;
      const fd = at % this.shared.width;
      describe(piece, fd, {
        addr: peerName(fd),
        listen_addr: localName(fd),
        state: STATES[word & ((1 << Activity.bits) - 1)],
        secs_since_last_cmd: Math.floor(process.uptime()) - (word >>> Activity.bits),
      });
      if (++found % SOCKETS_PER_PIECE !== 0) continue;
      yield piece;
      piece = {};
    }
    yield piece;
  }
}

/** A socket that closed meanwhile has no names, and is left out. */
function describe(into: Stats, fd: number, facts: Partial<Stats>): void {
  const entries = Object.entries(facts).filter((entry): entry is [string, string | number] => entry[1] !== undefined);
  if (entries.length < Object.keys(facts).length) return;
  for (const [name, value] of entries) into[`${fd}:${name}`] = value;
}
