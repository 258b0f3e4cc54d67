/** io_uring's provided buffers (group 0). The kernel picks one when data arrives, so an idle connection needs none. */
import { Bytes } from "../../../../base/bytes.js";
import type { Length, Offset } from "../../../../base/units.js";
import { roundUp, Size } from "../../../../pmem/layout.js";
import { addressOf, discard, SYSTEM_PAGE_MAX_BYTES } from "../../../../pmem/mapping.js";
import { BufferEntry, BufferRegistration, REGISTER_PBUF_RING } from "./abi.js";
import type { IoUring } from "./io-uring.js";

/** One client can fill them all before its receive is cancelled, so together they stay at a few MiB. */
export const BUFFER_COUNT = 128;
/** A request that fits is run without another copy. Pages that small requests never reach take no memory. */
const BUFFER_BYTES: Length = 32 * 1024;
/** The padding spreads the buffers' first lines over the sets of the processor's cache. */
const STRIDE_BYTES: Length = BUFFER_BYTES + 3 * Size.line;
const IDLE_MIN_MS = 2000;

export class ReceiveBuffers {
  readonly bytes: Bytes = Bytes.allocate(BUFFER_COUNT * STRIDE_BYTES);
  private readonly address: number = addressOf(this.bytes);
  private readonly entries: DataView;
  private tail: number = 0;
  private seenTail: number = 0;
  private discardAtMs: number = Number.POSITIVE_INFINITY;

  constructor(io: IoUring) {
    // The kernel wants the ring at the start of a page.
    const room = Bytes.allocate(2 * SYSTEM_PAGE_MAX_BYTES);
    const ringAddress = roundUp(addressOf(room), SYSTEM_PAGE_MAX_BYTES);
    this.entries = new DataView(room.u8.buffer, ringAddress - addressOf(room), BUFFER_COUNT * BufferEntry.bytes);
    const registration = Bytes.allocate(BufferRegistration.bytes);
    registration.view.setBigUint64(BufferRegistration.ringAddress, BigInt(ringAddress), true);
    registration.view.setUint32(BufferRegistration.ringEntries, BUFFER_COUNT, true);
    io.register(REGISTER_PBUF_RING, registration);
    for (let id = 0; id < BUFFER_COUNT; id++) this.giveBack(id);
  }

  startOf(id: number): Offset {
    return id * STRIDE_BYTES;
  }

  /** Gives the pages back to the system if no buffer has been used for a while. No buffer may hold unread data. */
  discardIfIdle(nowMs: number): void {
    if (this.tail !== this.seenTail) {
      this.seenTail = this.tail;
      this.discardAtMs = nowMs + IDLE_MIN_MS;
    } else if (nowMs >= this.discardAtMs) {
      this.discardAtMs = Number.POSITIVE_INFINITY;
      discard(this.bytes);
    }
  }

  giveBack(id: number): void {
    const { entries } = this;
    const at = (this.tail & (BUFFER_COUNT - 1)) * BufferEntry.bytes;
    const address = this.address + this.startOf(id);
    entries.setUint32(at + BufferEntry.addressLow, address, true);
    entries.setUint32(at + BufferEntry.addressHigh, address / 2 ** 32, true);
    entries.setUint32(at + BufferEntry.length, BUFFER_BYTES, true);
    entries.setUint16(at + BufferEntry.id, id, true);
    this.tail = (this.tail + 1) & 0xffff;
    entries.setUint16(BufferEntry.tail, this.tail, true);
  }
}
