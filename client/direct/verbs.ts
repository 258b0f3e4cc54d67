import type { ReadVerbs } from "../../indexes/remote.js";
import type { Bytes } from "../../pmem/bytes.js";
import type { Medium } from "../../pmem/medium.js";
import { keepOrder } from "../../pmem/ordering.js";
import type { Length, Offset, Ref } from "../../pmem/units.js";
import { BELL, Cell, MailboxWord } from "../../protocol/mailbox.js";
import type { Versions } from "../../store/versions.js";

/** One client's mailbox, and the bell of a server that sleeps. */
export interface Post {
  readonly bytes: Bytes;
  readonly words: Int32Array;
  ring(bell: Buffer): void;
}

/** All that a client can do to the server's memory. They are RDMA's, and have only ever run on shared mappings. */
export interface Verbs extends ReadVerbs {
  /** Compare and swap on a node's lock, in one round trip. Returns what was there. */
  atomic(lock: number, expected: number, next: number): number;
  /** Fills a cell of the mailbox. It travels with the `notify` that follows. */
  write(post: Post, cell: Offset, request: string | Buffer, lock: number, token: number): void;
  /** One round trip, of which the server's answer is the way back. */
  notify(post: Post, posted: number): void;
}

/** Called once for each round trip that the same access would take over RDMA. */
export type RoundTripHook = () => void;

export class SharedVerbs implements Verbs {
  constructor(
    private readonly pool: Medium,
    private readonly versions: Versions,
    private readonly locks: Int32Array,
    private readonly onRoundTrip?: RoundTripHook,
  ) {}

  read(block: Ref, at: Offset, length: Length, into: Bytes, intoAt: Offset): void {
    const { pool } = this;
    const { view } = into;
    this.onRoundTrip?.();
    for (let done = 0; done < length; done += 4) view.setInt32(intoAt + done, pool.load32(block, at + done), true);
  }

  peek(block: Ref, at: Offset): number {
    keepOrder();
    const word = this.pool.load32(block, at);
    keepOrder();
    return word;
  }

  nodeVersion(): number {
    return this.versions.nodeVersion();
  }

  atomic(lock: number, expected: number, next: number): number {
    this.onRoundTrip?.();
    return Atomics.compareExchange(this.locks, lock, expected, next);
  }

  write({ bytes }: Post, cell: Offset, request: string | Buffer, lock: number, token: number): void {
    const content = Buffer.from(bytes.u8.buffer, cell + Cell.content, Cell.contentMax);
    const length = typeof request === "string" ? content.write(request) : request.copy(content);
    bytes.view.setUint32(cell + Cell.length, length, true);
    bytes.view.setUint32(cell + Cell.lock, lock, true);
    bytes.view.setInt32(cell + Cell.token, token, true);
  }

  notify(post: Post, posted: number): void {
    this.onRoundTrip?.();
    Atomics.store(post.words, MailboxWord.posted, posted);
    if (Atomics.exchange(post.words, MailboxWord.serverSleeps, 0) !== 0) post.ring(BELL);
  }
}
