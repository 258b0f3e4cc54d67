import { randomBytes } from "node:crypto";
import fs from "node:fs";
import type { Socket } from "node:net";
import { basename, dirname, join } from "node:path";
import { createOwnFile, preallocate, removeIfAllowed } from "../../base/files.js";
import type { Mapping } from "../../pmem/mapping.js";
import { MappedRing } from "../../protocol/mapped-ring.js";
import {
  BELL,
  Cell,
  cellAt,
  type Greeting,
  POLL_MS,
  REQUEST_RING_BYTES,
  RingWord,
  ringPath,
} from "../../protocol/ring-layout.js";
import type { Watermark } from "../../store/changes/change-stream.js";
import { type Doorbell, UNCHANGED } from "./doorbell.js";
import type { RingRequestHandler } from "./ring-request-handler.js";
import { Slots } from "./slots.js";

const READ_AND_WRITE = 0o666;

/** The server's end of one client's ring. Of the shared words it believes none that it could not do without. */
export class RequestRing extends MappedRing {
  /** What its unpublished answers wait for at the reply gate. */
  readonly watermark: Watermark = [];
  private readonly slots: Slots;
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
    const greeting: Greeting = { watchword: doorbell.watchword, holder, id: randomBytes(8).toString("hex") };
    const path = ringPath(poolPath, greeting.id);
    const slots = new Slots(doorbell.slots);
    super(mapNewFile(path, doorbell, (fd) => slots.attach(holder, fd)));
    this.slots = slots;
    this.words[RingWord.intact] = 1;
    this.path = path;
    socket.write(`${JSON.stringify(greeting)}\n`);
  }

  get holdsAnswers(): boolean {
    return this.answered !== this.taken;
  }

  /** The client rang. It has mapped the file by now, and nobody else is to. */
  wake(nowMs: number): void {
    this.removeFile();
    this.busyAtMs = nowMs;
  }

  /** Answers what is posted, without saying so yet. False if it met garbage. */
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
    // Bells that a client leaves unread must not pile up here.
    if (Atomics.exchange(this.words, RingWord.clientSleeps, 0) !== 0 && this.socket.writableLength === 0)
      this.socket.write(BELL);
  }

  /** Whether it need not be polled until its client rings. */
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

/** What a killed server had made for a client that was still to open it. */
export function removeLeftovers(poolPath: string): void {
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
