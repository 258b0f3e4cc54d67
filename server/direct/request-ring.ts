/**
 * The server's end of one client's request ring. The client can write this memory, so the server keeps its own counts
 * and checks what it reads.
 */
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import type { Socket } from "node:net";
import { basename, dirname, join } from "node:path";
import { createOwnFile, preallocate, removeIfAllowed } from "../../base/files.js";
import type { Mapping } from "../../pmem/mapping.js";
import { MappedRing } from "../../protocol/mapped-ring.js";
import {
  Cell,
  cellAt,
  POLL_MS,
  REQUEST_RING_BYTES,
  type RingOffer,
  RingWord,
  ringPath,
  WAKEUP_BYTE,
} from "../../protocol/ring-layout.js";
import type { Watermark } from "../../store/changes/change-stream.js";
import { type Doorbell, UNCHANGED } from "./doorbell.js";
import type { RingRequestHandler } from "./ring-request-handler.js";
import { RingSlots } from "./slots.js";

const READ_AND_WRITE = 0o666;

export class RequestRing extends MappedRing {
  /** What its unpublished answers wait for at the reply gate. */
  readonly watermark: Watermark = [];
  private readonly slots: RingSlots;
  private path: string | undefined;
  private taken: number = 0;
  private answered: number = 0;
  private busyAtMs: number = 0;

  constructor(
    readonly holder: number,
    private readonly socket: Socket,
    poolPath: string,
    doorbell: Doorbell,
  ) {
    const offer: RingOffer = { watchword: doorbell.doorbellId, holder, id: randomBytes(8).toString("hex") };
    const path = ringPath(poolPath, offer.id);
    const slots = new RingSlots(doorbell.slots);
    super(mapNewFile(path, doorbell, (fd) => slots.attach(holder, fd)));
    this.slots = slots;
    this.words[RingWord.intact] = 1;
    this.path = path;
    socket.write(`${JSON.stringify(offer)}\n`);
  }

  get holdsAnswers(): boolean {
    return this.answered !== this.taken;
  }

  /**
   * Called when the client sends a wake-up byte. It has mapped the file by now, so the file is deleted to keep others
   * out.
   */
  wake(nowMs: number): void {
    this.removeFile();
    this.busyAtMs = nowMs;
  }

  /** Answers the posted requests, but does not publish the answers. False if the ring's contents are invalid. */
  take(handler: RingRequestHandler): boolean {
    const posted = Atomics.load(this.words, RingWord.posted);
    if (!this.isIntact || (posted - this.taken) >>> 0 > Cell.count) return false;
    for (; this.taken !== posted; this.taken = (this.taken + 1) | 0) {
      if (!handler.answer(this.bytes, cellAt(this.taken), this.holder)) return false;
    }
    return true;
  }

  /** Lets the client see the answers. The reply gate must be open for them. */
  publish(nowMs: number): void {
    if (!this.holdsAnswers) return;
    this.answered = this.taken;
    this.busyAtMs = nowMs;
    Atomics.store(this.words, RingWord.answered, this.answered);
    // Write only if nothing is queued, so that a client that does not read cannot fill our memory with wake-up bytes.
    if (Atomics.exchange(this.words, RingWord.clientSleeps, 0) !== 0 && this.socket.writableLength === 0)
      this.socket.write(WAKEUP_BYTE);
  }

  /**
   * Whether polling can stop until the client sends a wake-up byte. After an idle time it sets the `serverSleeps` flag.
   */
  fallsAsleep(nowMs: number): boolean {
    if (this.holdsAnswers || nowMs - this.busyAtMs < POLL_MS) return false;
    Atomics.store(this.words, RingWord.serverSleeps, 1);
    return Atomics.load(this.words, RingWord.posted) === this.taken;
  }

  override close(): void {
    this.socket.destroy();
    this.removeFile();
    if (!this.isIntact) this.slots.noteTruncation();
    this.slots.detach(this.holder);
  }

  private get isIntact(): boolean {
    return this.words[RingWord.intact] === 1;
  }

  private removeFile(): void {
    removeIfAllowed(this.path);
    this.path = undefined;
  }
}

/** Deletes the files of rings that a killed server had created, and that their clients had not yet opened. */
export function removeOrphanedRings(poolPath: string): void {
  const [folder, prefix] = [dirname(poolPath), basename(ringPath(poolPath, ""))];
  for (const name of fs.readdirSync(folder)) {
    if (name.startsWith(prefix) && /^[0-9a-f]{16}$/.test(name.slice(prefix.length)))
      removeIfAllowed(join(folder, name));
  }
}

function mapNewFile(path: string, { mode, groupId }: Doorbell, map: (fd: number) => Mapping): Mapping {
  const fd = createOwnFile(path);
  try {
    preallocate(fd, path, REQUEST_RING_BYTES);
    if (groupId !== undefined) fs.fchownSync(fd, UNCHANGED, groupId);
    fs.fchmodSync(fd, mode & READ_AND_WRITE);
    return map(fd);
  } catch (error) {
    removeIfAllowed(path);
    throw error;
  } finally {
    fs.closeSync(fd);
  }
}
