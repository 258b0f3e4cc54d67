/** The kernel's interface, from <linux/io_uring.h>. It is the same on x64 and arm64, system call numbers included. */

export const enum Syscall {
  setup = 425,
  enter = 426,
  register = 427,
}

export const enum SetupFlag {
  cqSize = 1 << 3,
  submitAll = 1 << 7,
  singleIssuer = 1 << 12,
  /** Since Linux 6.1, which also has everything else that we use. */
  deferTaskRun = 1 << 13,
}

/** `struct io_uring_params`, with the offsets of the two rings' fields that the kernel fills in. */
export const enum Params {
  sqEntries = 0,
  cqEntries = 4,
  flags = 8,
  features = 20,
  sqOff = 40,
  sqHead = sqOff,
  sqTail = sqOff + 4,
  sqFlags = sqOff + 16,
  sqArray = sqOff + 24,
  cqOff = 80,
  cqHead = cqOff,
  cqTail = cqOff + 4,
  cqes = cqOff + 20,
  bytes = 120,
}

export const enum MapOffset {
  rings = 0,
  sqes = 0x10000000,
}

/** `struct io_uring_sqe`, in 32-bit words. */
export const enum Sqe {
  /** Opcode, then flags, then `ioprio`. */
  head,
  fd,
  offsetLow,
  offsetHigh,
  addressLow,
  addressHigh,
  length,
  operationFlags,
  userDataLow,
  userDataHigh,
  words = 16,
}

/** `struct io_uring_cqe`, in 32-bit words. */
export const enum Cqe {
  userDataLow,
  userDataHigh,
  result,
  flags,
  words,
}

export const enum Opcode {
  pollAdd = 6,
  timeout = 11,
  asyncCancel = 14,
  send = 26,
  recv = 27,
}

/** Placed as they lie in `Sqe.head`. */
export const enum HeadFlag {
  bufferSelect = (1 << 5) << 8,
  skipSuccess = (1 << 6) << 8,
  recvMultishot = (1 << 1) << 16,
}

export const enum CqeFlag {
  buffer = 1 << 0,
  more = 1 << 1,
  bufferShift = 16,
}

export const ENTER_GETEVENTS = 1;
/** Since Linux 6.15. */
export const FEATURE_NO_IOWAIT: number = 1 << 17;
export const ENTER_NO_IOWAIT: number = 1 << 7;
export const SQ_CQ_OVERFLOW = 2;
export const REGISTER_PBUF_RING = 22;

/** `struct io_uring_buf_reg`. */
export const enum BufferRegistration {
  ringAddress = 0,
  ringEntries = 8,
  bytes = 40,
}

/** `struct io_uring_buf`. The ring's tail lies in the spare field of its first entry. */
export const enum BufferEntry {
  addressLow = 0,
  addressHigh = 4,
  length = 8,
  id = 12,
  tail = 14,
  bytes = 16,
}

/** `struct __kernel_timespec`. */
export const enum Timespec {
  seconds = 0,
  nanoseconds = 8,
  bytes = 16,
}
