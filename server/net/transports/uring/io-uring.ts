/**
 * An io_uring instance. The kernel touches its queues only while this thread is inside `io_uring_enter`, because
 * there is no polling thread and completions are deferred. So plain loads and stores are enough.
 */
import os from "node:os";
import koffi from "koffi";
import { Bytes } from "../../../../base/bytes.js";
import { checkSyscall, libc, SystemError } from "../../../../base/libc.js";
import { addressOf, type Mapping, mapShared, unmap, viewOf } from "../../../../pmem/mapping.js";
import { close } from "../../../process/descriptors.js";
import {
  Cqe,
  ENTER_GETEVENTS,
  ENTER_NO_IOWAIT,
  FEATURE_NO_IOWAIT,
  MapOffset,
  Opcode,
  Params,
  SetupFlag,
  SQ_CQ_OVERFLOW,
  Sqe,
  Syscall,
  Timespec,
} from "./abi.js";

const syscall: (number: Syscall, a: number, b: number, c: number, d: number, e: number, f: number) => number =
  libc.func("long syscall(long, long, long, long, long, long, long)");

const SUBMISSIONS_MAX = 512;
const COMPLETIONS_MAX = 2048;
const WORD = 2 ** 32;
/** The call was interrupted, or the kernel lacks memory or room for completions. The next call submits the rest. */
const TRANSIENT_ERRORS: readonly number[] = [
  os.constants.errno.EINTR,
  os.constants.errno.EAGAIN,
  os.constants.errno.EBUSY,
];

export class IoUring {
  private readonly fd: number;
  private readonly mappings: Mapping[];
  /** Both rings' heads, tails and flags, and the completions. The fields after it are positions in it. */
  private readonly shared: Int32Array;
  private readonly sqHead: number;
  private readonly sqTail: number;
  private readonly sqFlags: number;
  private readonly cqHead: number;
  private readonly cqTail: number;
  private readonly cqes: number;
  private readonly sqes: Int32Array;
  private readonly waitFlags: number;
  /** By duration in milliseconds. They are kept because the kernel reads one only when its request is submitted. */
  private readonly timespecs: Map<number, Bytes> = new Map();

  constructor() {
    const params = new Int32Array(new ArrayBuffer(Params.bytes));
    const param = (field: Params): number => params[field >> 2];
    params[Params.cqEntries >> 2] = COMPLETIONS_MAX;
    params[Params.flags >> 2] =
      SetupFlag.cqSize | SetupFlag.submitAll | SetupFlag.singleIssuer | SetupFlag.deferTaskRun;
    this.fd = checkSyscall(
      "io_uring_setup",
      syscall(Syscall.setup, SUBMISSIONS_MAX, Number(koffi.address(params)), 0, 0, 0, 0),
    );

    // The kernel would count a thread that waits for clients as waiting for a disk, and show its idle core as iowait.
    this.waitFlags = ENTER_GETEVENTS | ((param(Params.features) & FEATURE_NO_IOWAIT) === 0 ? 0 : ENTER_NO_IOWAIT);

    const sqEnd = param(Params.sqArray) + 4 * SUBMISSIONS_MAX;
    const cqEnd = param(Params.cqes) + 4 * Cqe.words * COMPLETIONS_MAX;
    this.mappings = [
      mapShared(this.fd, Math.max(sqEnd, cqEnd), MapOffset.rings),
      mapShared(this.fd, 4 * Sqe.words * SUBMISSIONS_MAX, MapOffset.sqes),
    ];
    this.shared = new Int32Array(viewOf(this.mappings[0]));
    this.sqes = new Int32Array(viewOf(this.mappings[1]));
    this.sqHead = param(Params.sqHead) >> 2;
    this.sqTail = param(Params.sqTail) >> 2;
    this.sqFlags = param(Params.sqFlags) >> 2;
    this.cqHead = param(Params.cqHead) >> 2;
    this.cqTail = param(Params.cqTail) >> 2;
    this.cqes = param(Params.cqes) >> 2;
    for (let entry = 0; entry < SUBMISSIONS_MAX; entry++) this.shared[(param(Params.sqArray) >> 2) + entry] = entry;
  }

  register(opcode: number, argument: Bytes): void {
    checkSyscall("io_uring_register", syscall(Syscall.register, this.fd, opcode, addressOf(argument), 1, 0, 0));
  }

  /** Queues a request. Its completion carries `tag` and `fd`, which together also name it for a cancellation. */
  queue(head: number, tag: number, fd: number, address: number, length: number, operationFlags: number): void {
    while (this.queued === SUBMISSIONS_MAX) this.enter(0, 0);
    const { sqes, shared } = this;
    const tail = shared[this.sqTail];
    const at = (tail & (SUBMISSIONS_MAX - 1)) * Sqe.words;
    sqes[at + Sqe.head] = head;
    sqes[at + Sqe.fd] = fd;
    sqes[at + Sqe.addressLow] = address;
    sqes[at + Sqe.addressHigh] = address / WORD;
    sqes[at + Sqe.length] = length;
    sqes[at + Sqe.operationFlags] = operationFlags;
    sqes[at + Sqe.userDataLow] = fd;
    sqes[at + Sqe.userDataHigh] = tag;
    shared[this.sqTail] = tail + 1;
  }

  queueTimer(tag: number, fd: number, ms: number): void {
    let timespec = this.timespecs.get(ms);
    if (timespec === undefined) {
      timespec = Bytes.allocate(Timespec.bytes);
      timespec.view.setBigInt64(Timespec.seconds, BigInt(Math.floor(ms / 1000)), true);
      timespec.view.setBigInt64(Timespec.nanoseconds, BigInt((ms % 1000) * 1e6), true);
      this.timespecs.set(ms, timespec);
    }
    this.queue(Opcode.timeout, tag, fd, addressOf(timespec), 1, 0);
  }

  /** The user data of the request with this tag and descriptor. */
  static nameOf(tag: number, fd: number): number {
    return tag * WORD + fd;
  }

  /** Starts every queued request, and lets those in progress complete. It may wait until one does. */
  submit(waits: boolean): void {
    this.enter(waits ? 1 : 0, this.waitFlags);
    while (this.queued > 0) this.enter(0, 0);
  }

  /** Hands over every completion, those that overflowed the ring included. */
  drain(to: CompletionSink): void {
    const shared = this.shared;
    for (;;) {
      const tail = shared[this.cqTail];
      for (let head = shared[this.cqHead]; head !== tail; head = (head + 1) | 0) {
        const at = this.cqes + (head & (COMPLETIONS_MAX - 1)) * Cqe.words;
        to.complete(
          shared[at + Cqe.userDataHigh],
          shared[at + Cqe.userDataLow],
          shared[at + Cqe.result],
          shared[at + Cqe.flags],
        );
      }
      shared[this.cqHead] = tail;
      if ((shared[this.sqFlags] & SQ_CQ_OVERFLOW) === 0) return;
      this.enter(0, ENTER_GETEVENTS);
    }
  }

  close(): void {
    for (const mapping of this.mappings) unmap(mapping);
    close(this.fd);
  }

  private get queued(): number {
    return (this.shared[this.sqTail] - this.shared[this.sqHead]) | 0;
  }

  private enter(completionsMin: number, flags: number): void {
    if (syscall(Syscall.enter, this.fd, this.queued, completionsMin, flags, 0, 0) >= 0) return;
    if (!TRANSIENT_ERRORS.includes(koffi.errno())) throw new SystemError("io_uring_enter");
  }
}

export interface CompletionSink {
  /** It must not call the `IoUring`. */
  complete(tag: number, fd: number, result: number, flags: number): void;
}
