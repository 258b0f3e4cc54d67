/** One socket to the server, and the requests on it that await a reply. A `Connection` replaces a link that fails. */
import net from "node:net";
import tls from "node:tls";
import type { Length } from "../base/units.js";
import type { Command } from "./command.js";
import { CacheError } from "./errors.js";
import { Queue, Request } from "./queue.js";
import { type ReplyHandler, ReplyParser } from "./reply-parser.js";
import type { Settings } from "./settings.js";

export interface LinkOwner {
  onReplies(): void;
  onDrain(): void;
  /** The requests were written, wholly or in part. The owner must retry or reject each. */
  onLoss(unanswered: Request[], cause: CacheError): void;
}

const BATCH_MAX_BYTES: Length = 64 * 1024;
const KEEP_ALIVE_AFTER_MS = 30_000;
/** All links share this read buffer. That is safe because each chunk is parsed before the next is read. */
const INPUT: Buffer = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Replies are matched to requests only by their order. So after any unexpected reply the link fails, and reads nothing
 * more. It never keeps the process alive.
 */
export class Link implements ReplyHandler {
  readonly inFlight: Queue = new Queue();
  owner: LinkOwner | undefined = undefined;
  failure: CacheError | undefined = undefined;
  private readonly parser: ReplyParser = new ReplyParser(this);
  private readonly socket: net.Socket;

  constructor(private readonly settings: Settings) {
    this.socket = openSocket(settings, { buffer: INPUT, callback: (length: Length): boolean => this.receive(length) });
    this.socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_AFTER_MS).unref();
    this.socket.on("drain", (): void => this.owner?.onDrain());
    this.socket.on("error", (error: Error & { code?: string }): void =>
      this.failBecause(error.message || error.code, error),
    );
    for (const event of ["end", "close"]) this.socket.on(event, (): void => this.failBecause("the server closed it"));
  }

  /**
   * Writes as many requests as the socket has room for. The rest stay unsent, and so are safe to send on another link.
   */
  write(unsent: Queue): void {
    const { socket } = this;
    while (unsent.first !== undefined && socket.writable && !socket.writableNeedDrain) socket.write(this.batch(unsent));
  }

  /** Sends a request of the handshake, before the link has an owner. */
  ask<Result>(command: Command<Result>): Promise<Result> {
    if (this.failure !== undefined) return Promise.reject(this.failure);
    return new Promise<unknown>((resolve, reject): void => {
      this.inFlight.push(new Request(command, { atMs: Number.POSITIVE_INFINITY }, resolve, reject));
      this.socket.write(command.encoded);
    }) as Promise<Result>;
  }

  fail(cause: CacheError): void {
    if (this.failure !== undefined) return;
    this.failure = cause;
    this.socket.destroy();
    const unanswered = this.inFlight.takeAll();
    if (this.owner !== undefined) this.owner.onLoss(unanswered, cause);
    else for (const request of unanswered) request.reject(cause);
  }

  expected(): Command<unknown> | undefined {
    return this.inFlight.first?.command;
  }

  accept(result: unknown): void {
    this.inFlight.shift()?.resolve(result);
  }

  refuse(error: CacheError): void {
    this.inFlight.shift()?.reject(error);
  }

  private receive(length: Length): boolean {
    if (this.failure !== undefined) return false;
    try {
      this.parser.feed(INPUT.subarray(0, length));
    } catch (error) {
      // Any other error means that there was no memory for a value.
      if (!(error instanceof CacheError)) this.failBecause("a reply could not be read", error);
      else {
        this.refuse(error);
        this.fail(error);
      }
      return false;
    }
    this.owner?.onReplies();
    return true;
  }

  private failBecause(reason: string | undefined, cause?: unknown): void {
    if (this.failure !== undefined) return;
    this.fail(
      new CacheError("CONNECTION_FAILED", `the connection to ${this.settings.addressText} failed: ${reason}`, {
        cause,
      }),
    );
  }

  /** Moves requests to `inFlight`, and returns their bytes. A large request is sent alone, and is not copied. */
  private batch(unsent: Queue): string | Buffer {
    const parts: (string | Buffer)[] = [];
    let text = "";
    let bytes = 0;
    for (let request = unsent.first; request !== undefined; request = unsent.first) {
      const { encoded, byteLength } = request.command;
      if (bytes > 0 && bytes + byteLength > BATCH_MAX_BYTES) break;
      unsent.shift();
      this.inFlight.push(request);
      bytes += byteLength;
      if (typeof encoded === "string") text += encoded;
      else {
        if (text !== "") parts.push(text);
        parts.push(encoded);
        text = "";
      }
    }
    if (text !== "") parts.push(text);
    return parts.length === 1 ? parts[0] : joined(parts, bytes);
  }
}

function joined(parts: readonly (string | Buffer)[], bytes: Length): Buffer {
  const whole = Buffer.allocUnsafe(bytes);
  let at = 0;
  for (const part of parts) at += typeof part === "string" ? whole.write(part, at) : part.copy(whole, at);
  return whole;
}

function openSocket({ address, tls: secure }: Settings, onread: net.OnReadOpts): net.Socket {
  if (secure === undefined) return net.connect({ ...address, onread });
  // Node sends no TLS server name (SNI) unless it is given one.
  const servername = "host" in address && net.isIP(address.host) === 0 ? address.host : undefined;
  const options = { servername, ...secure, ...address, onread };
  try {
    return tls.connect(options);
  } catch (cause) {
    throw new CacheError("INVALID_ARGUMENT", `the tls options are unsound: ${cause}`, { cause });
  }
}
