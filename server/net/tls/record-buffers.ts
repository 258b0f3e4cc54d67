/**
 * The memory through which one thread's TLS records pass. OpenSSL never touches a socket: it reads records from one
 * memory BIO, and writes them to another.
 *
 * All connections of the thread share the two BIOs, so that an idle one holds no buffer. Both are therefore empty
 * between turns. OpenSSL keeps an incomplete record with its own connection.
 */
import { Bytes } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import type { Length, Offset } from "../../../base/units.js";
import { addressOf } from "../../../pmem/mapping.js";
import type { Output } from "../../../protocol/output.js";
import {
  BIO_ctrl,
  BIO_new,
  BIO_read,
  BIO_s_mem,
  BIO_up_ref,
  BIO_write,
  BioControl,
  BUF_MEM_new,
  type Pointer,
  SSL_set_bio,
} from "./openssl.js";

/** OpenSSL is given at most this much of a client's records at a time. */
export const FEED_MAX_BYTES: Length = 64 * 1024;
export const RECORD_PLAINTEXT_MAX_BYTES: Length = 16 * 1024;
/** A feed may complete a record that began before it, and the last read needs room for a whole record too. */
const PLAINTEXT_BYTES: Length = FEED_MAX_BYTES + 2 * RECORD_PLAINTEXT_MAX_BYTES;
const OUTGOING_USUAL_BYTES: Length = 512 * 1024;
/** The BIO frees its buffer. */
const BIO_CLOSE = 1;

export class RecordBuffers {
  /** What one feed decrypts to. */
  readonly plaintext: Bytes = Bytes.allocate(PLAINTEXT_BYTES);
  readonly plaintextAddress: Pointer = addressOf(this.plaintext);
  /** For the records of a large value, which do not pass through the transport's buffers. */
  readonly received: Bytes = Bytes.allocate(FEED_MAX_BYTES);
  readonly receivedAddress: Pointer = addressOf(this.received);
  private readonly incoming: Pointer = BIO_new(BIO_s_mem());
  private readonly outgoing: Pointer = BIO_new(BIO_s_mem());
  private outgoingPeakBytes: Length = 0;
  /** Finding an address allocates, and nearly all input is in the transport's one buffer. */
  private lastInput: Bytes = this.received;
  private lastInputAddress: Pointer = this.receivedAddress;

  get hasIncoming(): boolean {
    return BIO_ctrl(this.incoming, BioControl.pending, 0, 0) > 0;
  }

  attach(ssl: Pointer): void {
    // Freeing the connection gives these references back.
    BIO_up_ref(this.incoming);
    BIO_up_ref(this.outgoing);
    SSL_set_bio(ssl, this.incoming, this.outgoing);
  }

  addressOf(input: Bytes): Pointer {
    if (input !== this.lastInput) {
      this.lastInput = input;
      this.lastInputAddress = addressOf(input);
    }
    return this.lastInputAddress;
  }

  feed(input: Bytes, start: Offset, end: Offset): void {
    const written = BIO_write(this.incoming, this.addressOf(input) + start, end - start);
    invariant(written === end - start, "OpenSSL has no memory for a client's records");
  }

  discardIncoming(): void {
    BIO_ctrl(this.incoming, BioControl.reset, 0, 0);
  }

  /** Returns whether OpenSSL had written anything. */
  discardOutgoing(): boolean {
    if (BIO_ctrl(this.outgoing, BioControl.pending, 0, 0) === 0) return false;
    BIO_ctrl(this.outgoing, BioControl.reset, 0, 0);
    return true;
  }

  /** Moves the records that OpenSSL has written to the end of `output`. */
  drainTo(output: Output): void {
    const length = BIO_ctrl(this.outgoing, BioControl.pending, 0, 0);
    if (length === 0) return;
    const start = output.extend(length);
    BIO_read(this.outgoing, output.address + start, length);
    this.outgoingPeakBytes = Math.max(this.outgoingPeakBytes, length);
  }

  /** Gives back the memory that a large reply took, since a BIO never shrinks. */
  trim(): void {
    if (this.outgoingPeakBytes <= OUTGOING_USUAL_BYTES) return;
    this.outgoingPeakBytes = 0;
    BIO_ctrl(this.outgoing, BioControl.setBuffer, BIO_CLOSE, BUF_MEM_new());
  }
}
