/** A level-triggered epoll instance. */

import koffi from "koffi";
import { Bytes } from "../../../base/bytes.js";
import { checkSyscall, libc, SystemError } from "../../../base/libc.js";
import { close } from "../../process/descriptors.js";
import type { Watcher } from "../arrivals.js";
import { EINTR, Ready } from "./sockets.js";

const epollCreate: (flags: number) => number = libc.func("int epoll_create1(int)");
const epollControl: (poller: number, operation: number, fd: number, event: Uint8Array) => number = libc.func(
  "int epoll_ctl(int, int, int, void*)",
);
const epollWait: (poller: number, events: Uint8Array, max: number, timeoutMs: number) => number = libc.func(
  "int epoll_wait(int, void*, int, int)",
);

const enum Operation {
  add = 1,
  remove = 2,
  modify = 3,
}

const EPOLL_CLOEXEC = 0x80000;
const EVENTS_MAX = 256;
/** `struct epoll_event` is packed on x64 alone. */
const DATA_AT: number = process.arch === "x64" ? 4 : 8;
const EVENT_BYTES: number = DATA_AT + 8;

export class Poller {
  readonly fd: number = checkSyscall("epoll_create1", epollCreate(EPOLL_CLOEXEC));
  private readonly request: Bytes = Bytes.allocate(EVENT_BYTES);
  private readonly events: Bytes = Bytes.allocate(EVENTS_MAX * EVENT_BYTES);

  add(fd: number, interest: Ready): void {
    this.control(Operation.add, fd, interest);
  }

  /** False if the kernel is short of memory, or the user has used up `fs.epoll.max_user_watches`. */
  tryAdd(fd: number, interest: Ready): boolean {
    try {
      this.add(fd, interest);
      return true;
    } catch (error) {
      if (error instanceof SystemError && (error.code === "ENOSPC" || error.code === "ENOMEM")) return false;
      throw error;
    }
  }

  get watcher(): Watcher {
    return { add: (fd) => this.add(fd, Ready.in), remove: (fd) => this.remove(fd) };
  }

  modify(fd: number, interest: Ready): void {
    this.control(Operation.modify, fd, interest);
  }

  /** Closing is not enough: a descriptor stays in the set for as long as any duplicate of it is open. */
  remove(fd: number): void {
    this.control(Operation.remove, fd, 0);
  }

  /** Returns how many descriptors are ready. */
  wait(timeoutMs: number): number {
    const count = epollWait(this.fd, this.events.u8, EVENTS_MAX, timeoutMs);
    if (count < 0 && koffi.errno() !== EINTR) throw new SystemError("epoll_wait");
    return Math.max(count, 0);
  }

  readyFd(nth: number): number {
    return this.events.view.getInt32(nth * EVENT_BYTES + DATA_AT, true);
  }

  close(): void {
    close(this.fd);
  }

  private control(operation: Operation, fd: number, interest: number): void {
    this.request.view.setInt32(0, interest, true);
    this.request.view.setInt32(DATA_AT, fd, true);
    checkSyscall("epoll_ctl", epollControl(this.fd, operation, fd, this.request.u8));
  }
}
