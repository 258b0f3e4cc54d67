/**
 * The tools' text connection to a running memcached or stillcached. Every failure becomes a message for the operator.
 */
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { errorCode, OperatorError, quote } from "../base/errors.js";
import type { Length } from "../base/units.js";
import { KEY_MAX_BYTES } from "../indexes/index.js";
import { isPlainKey } from "../protocol/text/dumps.js";
import { ByteReader } from "./byte-reader.js";

const SILENCE_MAX_MS = 60_000;
const LINE_MAX_BYTES: Length = 16 * 1024;

/** The address of the server that `place` names, as `host:port` or a Unix socket. Undefined if it names a pool. */
export function serverAt(place: string): net.NetConnectOpts | undefined {
  const found = fs.existsSync(place) ? fs.statSync(place) : undefined;
  if (found !== undefined) return found.isSocket() ? { path: place } : undefined;
  const [, bracketed, plain, port] = place.match(/^(?:\[(.+)\]|([^:/\s]+)):(\d+)$/) ?? [];
  if (port === undefined) return undefined;
  if (Number(port) < 1 || Number(port) > 65535)
    throw new OperatorError(`${quote(place)} has no valid port`, "give host:port");
  return { host: bracketed ?? plain, port: Number(port), noDelay: true };
}

/** The key as a meta command spells it, with the flag that goes with it. Undefined if it is too long for base64. */
export function spelling(key: Buffer): [word: string, flag: string] | undefined {
  const text = key.toString("latin1");
  if (isPlainKey(text)) return [text, ""];
  const encoded = key.toString("base64");
  return encoded.length <= KEY_MAX_BYTES ? [encoded, " b"] : undefined;
}

export class Remote {
  private readonly input: ByteReader;
  private waitingSince: number = Number.POSITIVE_INFINITY;

  private constructor(
    readonly name: string,
    private readonly socket: net.Socket,
  ) {
    this.input = new ByteReader(socket);
    const watch = setInterval(() => {
      if (performance.now() - this.waitingSince > SILENCE_MAX_MS)
        socket.destroy(this.failure("has been silent for a minute"));
    }, 1000).unref();
    socket.on("close", () => clearInterval(watch));
  }

  static async connect(place: string, address: net.NetConnectOpts): Promise<Remote> {
    const remote = new Remote(
      quote(place),
      net.connect(address).on("error", () => {}),
    );
    await remote.awaiting(once(remote.socket, "connect"));
    return remote;
  }

  send(...parts: (string | Buffer)[]): void {
    this.socket.write(
      Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part, "latin1") : part))),
    );
  }

  async line(): Promise<string> {
    const line = await this.awaiting(this.input.line(LINE_MAX_BYTES));
    if (line === undefined) throw this.failure("closed the connection");
    if (line !== "CLIENT_ERROR unauthenticated") return line;
    throw new OperatorError(
      `${this.name} wants a login, which the tools cannot give`,
      "stop it and name its pool, or start it without -Y",
    );
  }

  /** Reads a value and its line end, and returns the value. */
  async value(length: Length): Promise<Buffer> {
    const bytes = await this.awaiting(this.input.take(length + 2));
    if (bytes.length < length + 2) throw this.failure("closed the connection");
    return bytes.subarray(0, length);
  }

  async stats(): Promise<Map<string, number>> {
    const stats = new Map<string, number>();
    this.send("stats\r\n");
    for (let line = await this.line(); line !== "END"; line = await this.line()) {
      const [word, name, value] = line.split(" ");
      if (word !== "STAT") throw this.unexpectedReply(line);
      stats.set(name, Number(value));
    }
    return stats;
  }

  unexpectedReply(line: string): OperatorError {
    return this.failure(`answered ${quote(line.slice(0, 100))}`);
  }

  close(): void {
    this.socket.destroy();
  }

  /** The time-out counts only the time spent waiting for the server, and not for whoever reads our output. */
  private async awaiting<Result>(work: Promise<Result>): Promise<Result> {
    this.waitingSince = performance.now();
    try {
      return await work;
    } catch (error) {
      throw error instanceof OperatorError ? error : this.failure(`cannot be reached (${errorCode(error) ?? error})`);
    } finally {
      this.waitingSince = Number.POSITIVE_INFINITY;
    }
  }

  private failure(what: string): OperatorError {
    return new OperatorError(`${this.name} ${what}`, "name a running stillcached, or memcached 1.6, without TLS or -X");
  }
}
