/** The system calls on sockets that the two Linux transports share. None of them waits. */

import os from "node:os";
import koffi from "koffi";
import type { Bytes } from "../../../base/bytes.js";
import { libc } from "../../../base/libc.js";
import type { Length, Offset } from "../../../base/units.js";
import { Counter } from "../../../metrics/counters.js";
import { addressOf } from "../../../pmem/mapping.js";
import { close } from "../../process/descriptors.js";
import { Connection } from "../connection.js";
import type { TlsStream } from "../tls/stream.js";
import type { WorkerContext } from "../worker-context.js";
import type { IntQueue } from "./queue.js";

const send: (fd: number, address: number, length: Length, flags: number) => number = libc.func(
  "long send(int, uintptr_t, size_t, int)",
);
const recv: (fd: number, address: number, length: Length, flags: number) => number = libc.func(
  "long recv(int, uintptr_t, size_t, int)",
);
const shutdown: (fd: number, how: number) => number = libc.func("int shutdown(int, int)");

/** Replies are sent once there is this much of them, while they are still in the processor's cache. */
export const ROUND_REPLY_BYTES: Length = 128 * 1024;

const SHUT_RDWR = 2;
export const { EAGAIN, EINTR } = os.constants.errno;

export const enum SendFlag {
  dontWait = 0x40,
  waitAll = 0x100,
  noSignal = 0x4000,
}

/** poll(2) and epoll share these. */
export const enum Ready {
  none = 0,
  in = 0x1,
  out = 0x4,
  error = 0x8,
  hangUp = 0x10,
}

/** A count of bytes, or minus an errno, as io_uring reports results. */
export type Result = number;

export function isRetryable(result: Result): boolean {
  return result === -EAGAIN || result === -EINTR;
}

export function receiveAt(fd: number, address: number, length: Length): Result {
  const count = recv(fd, address, length, SendFlag.dontWait);
  return count < 0 ? -koffi.errno() : count;
}

export function sendFrom(fd: number, address: number, length: Length): Result {
  const count = send(fd, address, length, SendFlag.dontWait | SendFlag.noSignal);
  return count < 0 ? -koffi.errno() : count;
}

/** A connection whose socket is a bare descriptor. With TLS, its stream stands between the socket and the requests. */
export class NativeConnection extends Connection {
  private readonly tls: TlsStream | undefined;

  constructor(
    fd: number,
    context: WorkerContext,
    /** The transport's queue of the descriptors whose wait is over. */
    private readonly woken: IntQueue,
    isSecure: boolean,
  ) {
    super(fd, context);
    this.tls = isSecure ? context.tls?.accept(this) : undefined;
  }

  override get isBusy(): boolean {
    return this.hasWork || this.tls?.needsTurn === true;
  }

  override get heldBytes(): Length {
    return super.heldBytes + (this.tls?.records.capacity ?? 0);
  }

  /** What has been read from the socket, and has not run. */
  get backlogBytes(): Length {
    return this.inbox.length + (this.tls?.records.length ?? 0);
  }

  override prefetch(input: Bytes, start: Offset, end: Offset): void {
    const requestsEnd = this.tls === undefined ? end : start + this.tls.decryptEarly(input, start, end);
    if (requestsEnd > start) super.prefetch(input, start, requestsEnd);
  }

  /** Takes bytes from the socket, and runs a turn if it may. */
  takeInput(input: Bytes, start: Offset, end: Offset): void {
    if (this.tls === undefined) this.receive(input, start, end);
    else this.tls.receive(input, start, end);
  }

  /** Keeps bytes from the socket for a later turn. */
  holdInput(input: Bytes, start: Offset, end: Offset): void {
    if (this.tls === undefined) this.inbox.append(input, start, end);
    else this.tls.hold(input, start, end);
  }

  /** A turn without new input: it sends the replies that were left over, and then runs what is held. */
  catchUp(): void {
    this.flushOutbox();
    if (this.tls === undefined) this.resume();
    else this.tls.resume();
  }

  /** Accounts for a send, and returns how many bytes went. If the client is gone, it abandons it and returns -1. */
  noteSent(result: Result): number {
    if (result >= 0) {
      this.countTraffic(Counter.bytesWritten, result);
      return result;
    }
    if (isRetryable(result)) return 0;
    this.abandon();
    return -1;
  }

  /** Accounts for a receive, and returns how many bytes came. */
  noteReceived(result: Result): Length {
    if (result > 0) this.countTraffic(Counter.bytesRead, result);
    else if (!isRetryable(result)) this.hasEnded = true;
    return Math.max(result, 0);
  }

  /** Reads what has come of a large value straight to its place, and runs it if it is whole. No other read may be under way. */
  receiveValue(): void {
    if (this.tls !== undefined) {
      this.tls.receiveValue();
      return;
    }
    let total = 0;
    // A second read gets what follows a value that has gone to the pool.
    for (let due = this.valueBytesDue; due > 0; due = this.valueBytesDue) {
      const count = this.noteReceived(receiveAt(this.fd, this.addressOfValue(), due));
      this.noteValueArrived(count);
      total += count;
      if (count < due) break;
    }
    if (total === 0) return;
    if (!this.holdsReplies) this.noteProgress();
    this.resume();
  }

  /** Sends as much of the replies that were left over as the socket takes. */
  flushOutbox(): void {
    const { fd, outbox } = this;
    if (!this.hasSendable) return;
    const sent = this.noteSent(sendFrom(fd, addressOf(outbox.bytes) + outbox.start, outbox.length));
    if (sent <= 0) return;
    outbox.dropTo(outbox.start + sent);
    this.noteProgress();
  }

  override abandon(): void {
    super.abandon();
    this.tls?.abandon();
  }

  close(): void {
    this.release();
    this.tls?.free();
    this.context.counters.add(Counter.connectionsClosed, 1);
    close(this.fd);
  }

  protected override scheduleTurn(): void {
    this.woken.push(this.fd);
  }

  /** This ends whatever the kernel is waiting for on the socket. */
  protected override hangUp(): void {
    shutdown(this.fd, SHUT_RDWR);
  }

  /** The statistics count plaintext, so a TLS stream counts for itself. */
  private countTraffic(counter: Counter, bytes: Length): void {
    if (this.tls === undefined) this.context.counters.add(counter, bytes);
  }
}
