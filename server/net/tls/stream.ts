/**
 * The TLS of one connection on a Linux transport. A turn decrypts what has come, lets the connection run it, and replaces
 * the replies in the thread's output with their records. So the reply gate, the outbox and the sends need not know of TLS.
 *
 * - OpenSSL writes only in a turn, and reads only while the outbox is empty. At other times the client's records wait here. So
 *   what OpenSSL writes leaves in order, and a client that never reads cannot make it write more.
 * - OpenSSL writes to memory, so a write is never partial and never has to be repeated.
 * - `SSL_get_error` reads the thread's error queue, which Node uses too. It is emptied before a read and after a failure.
 */
import type { Bytes } from "../../../base/bytes.js";
import type { Length, Offset } from "../../../base/units.js";
import { Counter } from "../../../metrics/counters.js";
import { ByteQueue } from "../buffers/byte-queue.js";
import { type NativeConnection, receiveAt } from "../transports/sockets.js";
import type { WorkerContext } from "../worker-context.js";
import {
  ERR_clear_error,
  type Pointer,
  SSL_accept,
  SSL_free,
  SSL_get_error,
  SSL_read,
  SSL_session_reused,
  SSL_shutdown,
  SSL_write,
  SslError,
} from "./openssl.js";
import { FEED_MAX_BYTES, RECORD_PLAINTEXT_MAX_BYTES, type RecordBuffers } from "./record-buffers.js";

const enum State {
  handshaking,
  open,
  /** The client has sent close_notify. What it sent before is still answered. */
  halfClosed,
  /** We have sent close_notify, or the connection has failed. OpenSSL must not read or write again. */
  closed,
}

const enum RecordHeader {
  type = 0,
  length = 3,
  bytes = 5,
}

const APPLICATION_DATA = 23;

function isOneDataRecord({ view }: Bytes, start: Offset, end: Offset): boolean {
  return (
    end - start > RecordHeader.bytes &&
    view.getUint8(start + RecordHeader.type) === APPLICATION_DATA &&
    view.getUint16(start + RecordHeader.length) === end - start - RecordHeader.bytes
  );
}

export class TlsStream {
  /** What has come from the client, and is not yet decrypted. */
  readonly records: ByteQueue;
  private state: State = State.handshaking;
  /** The next input is known to begin a record. */
  private isAtRecordStart: boolean = false;
  /** If `decryptEarly` has replaced the next input with its plaintext, how long that is. Otherwise -1. */
  private earlyBytes: number = -1;

  constructor(
    private readonly ssl: Pointer,
    private readonly connection: NativeConnection,
    private readonly context: WorkerContext,
    private readonly buffers: RecordBuffers,
    private readonly handshakes: Map<NativeConnection, number>,
  ) {
    this.records = new ByteQueue(context.budget, connection, false);
  }

  /** It has records to decrypt, or close_notify to send. */
  get needsTurn(): boolean {
    return this.records.length > 0 || (this.connection.hasEnded && this.isEstablished);
  }

  /**
   * Decrypts input in place before its turn, so that its key can be prefetched with those of other connections. It does so
   * only for one whole record, which is the usual input. Returns the length of the plaintext, or 0.
   */
  decryptEarly(input: Bytes, start: Offset, end: Offset): Length {
    const { buffers } = this;
    const isPossible = this.isAtRecordStart && this.mayDecryptNewInput && isOneDataRecord(input, start, end);
    // Later input must wait for this one.
    this.isAtRecordStart = false;
    if (!isPossible) return 0;
    buffers.feed(input, start, end);
    ERR_clear_error();
    const result = SSL_read(this.ssl, buffers.addressOf(input) + start, end - start);
    if (result <= 0) {
      this.handleStop(result);
      // Only a damaged record gets an answer. Outside a turn its alert cannot be sent.
      if (buffers.discardOutgoing()) this.fail();
    }
    this.earlyBytes = Math.max(result, 0);
    return this.earlyBytes;
  }

  /** Takes records from the client, and runs a turn if it may. */
  receive(input: Bytes, start: Offset, end: Offset): void {
    if (this.earlyBytes >= 0) this.runTurn(input, start, start + this.takeEarlyBytes());
    else if (this.mayDecryptNewInput && end - start <= FEED_MAX_BYTES) this.runRecords(input, start, end);
    else {
      this.hold(input, start, end);
      this.resume();
    }
  }

  /** Keeps records for a later turn. */
  hold(input: Bytes, start: Offset, end: Offset): void {
    if (this.earlyBytes >= 0) {
      const length = this.takeEarlyBytes();
      this.context.counters.add(Counter.bytesRead, length);
      if (length > 0) this.connection.inbox.append(input, start, start + length);
    } else if (this.state <= State.open) this.records.append(input, start, end);
  }

  /** Runs a turn of the records and requests that are held, if it may. */
  resume(): void {
    const { records } = this;
    if (this.connection.holdsReplies) return;
    const end = Math.min(records.end, records.start + FEED_MAX_BYTES);
    const length: number = records.length > 0 ? this.decrypt(records.bytes, records.start, end) : 0;
    records.dropTo(this.state <= State.open ? end : records.end);
    this.runTurn(this.buffers.plaintext, 0, length);
  }

  /** Reads what has come of a large value, and at most about one value. No other read may be under way. */
  receiveValue(): void {
    const { buffers, connection } = this;
    for (let left = connection.valueBytesDue; left > 0 && connection.valueBytesDue > 0 && this.mayDecryptNewInput; ) {
      const count: number = connection.noteReceived(receiveAt(connection.fd, buffers.receivedAddress, FEED_MAX_BYTES));
      if (count === 0) return;
      this.runRecords(buffers.received, 0, count);
      left -= count;
    }
  }

  /** Discards the records that are held. Nothing more is decrypted or encrypted. */
  abandon(): void {
    if (this.state === State.handshaking) this.endHandshake(Counter.handshakesFailed);
    this.state = State.closed;
    this.records.dropTo(this.records.end);
  }

  free(): void {
    SSL_free(this.ssl);
  }

  private get isEstablished(): boolean {
    return this.state === State.open || this.state === State.halfClosed;
  }

  private get mayDecryptNewInput(): boolean {
    return this.state <= State.open && this.records.length === 0 && !this.connection.holdsReplies;
  }

  private takeEarlyBytes(): Length {
    const { earlyBytes } = this;
    this.earlyBytes = -1;
    this.isAtRecordStart = true;
    return earlyBytes;
  }

  private runRecords(input: Bytes, start: Offset, end: Offset): void {
    const length: number = this.decrypt(input, start, end);
    this.runTurn(this.buffers.plaintext, 0, length);
  }

  /** Returns the length of the plaintext, which is in the thread's buffer. */
  private decrypt(input: Bytes, start: Offset, end: Offset): Length {
    const { buffers, ssl } = this;
    buffers.feed(input, start, end);
    ERR_clear_error();
    this.isAtRecordStart = false;
    if (this.state === State.handshaking && !this.continueHandshake()) return 0;
    let length = 0;
    // OpenSSL takes one record at a time, and each read has room for all of it. So none is left half read.
    do {
      const result = SSL_read(ssl, buffers.plaintextAddress + length, RECORD_PLAINTEXT_MAX_BYTES);
      if (result <= 0) {
        this.handleStop(result);
        return this.isEstablished ? length : 0;
      }
      length += result;
    } while (buffers.hasIncoming);
    this.isAtRecordStart = true;
    return length;
  }

  /** Returns whether the handshake is complete. */
  private continueHandshake(): boolean {
    const result = SSL_accept(this.ssl);
    if (result <= 0) {
      this.handleStop(result);
      return false;
    }
    this.endHandshake(SSL_session_reused(this.ssl) === 1 ? undefined : Counter.newTlsSessions);
    this.state = State.open;
    return true;
  }

  private endHandshake(outcome: Counter | undefined): void {
    this.handshakes.delete(this.connection);
    if (outcome !== undefined) this.context.counters.add(outcome, 1);
  }

  /** Acts on the reason why OpenSSL has stopped reading. */
  private handleStop(result: number): void {
    const error = SSL_get_error(this.ssl, result);
    if (error === SslError.wantRead && !this.buffers.hasIncoming) return;
    this.buffers.discardIncoming();
    if (error === SslError.zeroReturn && this.state === State.open) {
      this.state = State.halfClosed;
      this.connection.hasEnded = true;
    } else this.fail();
  }

  /** The turn still sends the alert that OpenSSL has written. */
  private fail(): void {
    ERR_clear_error();
    this.connection.abandon();
  }

  private runTurn(plaintext: Bytes, from: Offset, to: Offset): void {
    const { buffers, connection } = this;
    const { output, counters } = this.context;
    const start = output.end;
    counters.add(Counter.bytesRead, to - from);
    if (to > from) connection.receive(plaintext, from, to);
    else connection.resume();
    const replyBytes = output.end - start;
    counters.add(Counter.bytesWritten, replyBytes);
    if (replyBytes > 0 && SSL_write(this.ssl, output.address + start, replyBytes) !== replyBytes) this.fail();
    if (this.isEstablished && this.hasAnsweredAll) this.sendCloseNotify();
    output.end = start;
    buffers.drainTo(output);
  }

  private get hasAnsweredAll(): boolean {
    const { connection } = this;
    return (connection.isClosing || (connection.hasEnded && this.records.length === 0)) && !connection.hasWork;
  }

  /** The server does not wait for the client's own close_notify. */
  private sendCloseNotify(): void {
    if (SSL_shutdown(this.ssl) < 0) ERR_clear_error();
    this.abandon();
  }
}
