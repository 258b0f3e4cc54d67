/** The binary protocol's framing: it checks each request's header, and then passes the request to its handler. */
import type { Bytes } from "../../base/bytes.js";
import type { Offset } from "../../base/units.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { KeyBatch } from "../../store/read/prefetcher.js";
import type { Session } from "../session.js";
import type { Context } from "../turn.js";
import { LOGIN_MAX_BYTES } from "../users.js";
import { AdminPackets } from "./admin.js";
import { ItemPackets } from "./items.js";
import { Action, isOnItem, isSasl, isWellFormed, isWrite, OPERATIONS, type Operation } from "./opcodes.js";
import { type Failure, Field, Magic, Packet, Responder, Status } from "./packet.js";
import { addKeyOfPacket } from "./prefetch-key.js";

export class BinaryProtocol {
  private readonly current: Packet = new Packet();
  private readonly ahead: Packet = new Packet();
  private readonly batch: KeyBatch = new KeyBatch();
  private readonly respond: Responder;
  private readonly items: ItemPackets;
  private readonly admin: AdminPackets;
  private prefetchedTo: Offset = 0;

  constructor(private readonly context: Context) {
    this.respond = new Responder(context.output);
    this.items = new ItemPackets(context, this.respond);
    this.admin = new AdminPackets(context, this.respond);
  }

  forgetInput(): void {
    this.prefetchedTo = 0;
  }

  readonly packet = (session: Session, input: Bytes, start: Offset, limit: Offset): Offset => {
    if (input.u8[start] !== Magic.request) {
      session.close();
      return limit;
    }
    if (start + Field.body > limit) return awaitUpTo(session, start, start + Field.body);
    const packet = this.current.read(input, start);
    const operation = this.operationOf(packet);
    const fault = this.faultOf(session, operation, packet);
    this.respond.to(packet);
    if (fault !== undefined) {
      this.respond.fail(fault);
      session.close();
      return limit;
    }
    if (operation === undefined) {
      this.respond.fail(Status.unknownCommand);
      session.skip(packet.bodyLength);
      return start + Field.body;
    }

    const end = packet.valueStart + (isWrite(operation.action) ? 0 : packet.valueLength);
    if (end > limit) return awaitUpTo(session, start, end);
    if (!isOnItem(operation.action)) {
      this.admin.run(session, operation, packet);
      return end;
    }
    if (start >= this.prefetchedTo) this.prefetch(input, start, limit);
    return this.items.run(session, operation, packet, limit);
  };

  private operationOf(packet: Packet): Operation | undefined {
    const operation = OPERATIONS[packet.opcode];
    return operation !== undefined && isSasl(operation.action) && !this.context.host.rules.allowsSasl
      ? undefined
      : operation;
  }

  /** The error for which the connection must close, if any. */
  private faultOf(session: Session, operation: Operation | undefined, packet: Packet): Failure | undefined {
    const isLogin = operation !== undefined && isSasl(operation.action);
    // As in memcached, a client may ask for the version before it logs in.
    const isVersionRequest = operation?.action === Action.version && this.context.host.rules.allowsSasl;
    if (!session.isLoggedIn && !isLogin && !isVersionRequest) return Status.denied;
    if (packet.bodyLength < 0 || (isLogin && packet.bodyLength > LOGIN_MAX_BYTES)) return Status.tooLarge;
    if (packet.valueLength < 0) return Status.unknownCommand;
    if (packet.keyLength > KEY_MAX_BYTES) return Status.invalid;
    return operation === undefined || isWellFormed(operation, packet) ? undefined : Status.invalid;
  }

  /** Prefetches the keys of the next few requests together. */
  private prefetch(input: Bytes, start: Offset, limit: Offset): void {
    const { batch, ahead } = this;
    let at = start;
    batch.clear();
    while (!batch.isFull && addKeyOfPacket(batch, ahead, input, at, limit)) at += Field.body + ahead.bodyLength;
    this.prefetchedTo = Math.min(at, limit);
    this.context.store.prefetch(batch);
  }
}

function awaitUpTo(session: Session, start: Offset, end: Offset): Offset {
  session.needed = end - start;
  return start;
}
