/**
 * Prefetches across sessions. It reads the first request of each session before any of them runs, and prefetches their
 * keys together, so that the cache misses overlap.
 */
import type { Bytes } from "../base/bytes.js";
import type { Length, Offset } from "../base/units.js";
import { KeyBatch } from "../store/read/prefetcher.js";
import type { Store } from "../store/store.js";
import { Packet } from "./binary/packet.js";
import { addKeyOfPacket } from "./binary/prefetch-key.js";
import { Phase, type Session } from "./session.js";
import { Line } from "./text/line.js";
import { addKeyOfLine } from "./text/lookahead.js";

/** Enough for a command, its key and its numbers. */
const LINE_BYTES: Length = 320;

export class RequestPrefetcher {
  private readonly batch: KeyBatch = new KeyBatch();
  private readonly line: Line = new Line();
  private readonly packet: Packet = new Packet();

  constructor(private readonly store: Store) {}

  /** The input must stay as it is until `prefetch`. */
  add({ phase }: Session, input: Bytes, start: Offset, limit: Offset): void {
    const { batch, line } = this;
    if (batch.isFull) this.prefetch();
    if (phase === Phase.packet) addKeyOfPacket(batch, this.packet, input, start, limit);
    else if (phase === Phase.command && line.split(input, start, Math.min(limit, start + LINE_BYTES))) {
      addKeyOfLine(batch, line);
    }
  }

  prefetch(): void {
    this.store.prefetch(this.batch);
    this.batch.clear();
  }
}
