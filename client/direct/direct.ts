import { resolve } from "node:path";
import { IS_LINUX } from "../../pmem/libc.js";
import type { Channel, Command, Shortcuts } from "../command.js";
import { Connection } from "../connection.js";
import { CacheError, closedError } from "../errors.js";
import type { Settings } from "../settings.js";
import type { ScanOptions } from "../types.js";
import type { Attachment } from "./attachment.js";
import { Dispatcher } from "./dispatcher.js";
import { unavailable } from "./files.js";
import { Follower } from "./follower.js";
import { KeyCounts } from "./key-counts.js";
import { Mailbox } from "./mailbox.js";
import { DirectReads, NOT_NOW } from "./reads.js";

/** A server that gave no mailbox is asked again, at a write, this much later. */
const MAILBOX_RETRY_MS = 1000;

/** A channel that reaches the pool itself wherever it can, and uses the connection for the rest. */
export class Direct implements Channel, Shortcuts {
  private readonly reads: DirectReads;
  private readonly dispatcher: Dispatcher;
  private readonly writes: KeyCounts = new KeyCounts();
  private askedFor: Attachment | undefined;
  private askedAtMs: number = 0;
  private closing: Promise<void> | undefined;

  private constructor(
    connection: Channel,
    private readonly follower: Follower,
    private readonly timeoutMs: number,
  ) {
    this.reads = new DirectReads(follower, timeoutMs);
    this.dispatcher = new Dispatcher(connection, (key) => this.reads.encode(key), timeoutMs);
    follower.onDetach = (): void =>
      this.dispatcher.dropMailbox("CONNECTION_FAILED", "the server stopped before the reply");
  }

  static async open(settings: Settings, pool: string): Promise<Direct> {
    if (!IS_LINUX) throw unavailable(pool, "direct access needs Linux");
    let follower: Follower | undefined;
    // After a reconnection, the server at the other end may be another.
    const connection = await Connection.open(settings, (): void => follower?.confirmSoon());
    try {
      follower = await Follower.start(resolve(pool), connection);
    } catch (error) {
      await connection.close();
      throw error;
    }
    const direct = new Direct(connection, follower, settings.timeoutMs);
    await direct.seekMailbox();
    return direct;
  }

  getSync(key: string): Buffer | undefined {
    if (this.closing !== undefined) throw closedError();
    return this.reads.getSync(key);
  }

  /** The values, if the pool can give them all at once, and no earlier call of this client may yet change one. */
  tryGetMany(keys: readonly string[]): (Buffer | undefined)[] | undefined {
    const values: (Buffer | undefined)[] = [];
    for (const key of keys) {
      const answer = this.mayRead(key) ? this.reads.tryGet(key) : NOT_NOW;
      if (answer === NOT_NOW) return undefined;
      values.push(answer);
    }
    return values;
  }

  tryScan(options: ScanOptions): AsyncIterableIterator<string> | undefined {
    return this.mayRead(undefined) && this.attachment()?.remote !== undefined ? this.reads.scan(options) : undefined;
  }

  async send<Result>(command: Command<Result>): Promise<Result> {
    if (this.closing !== undefined) throw closedError();
    if (!command.writes) return this.dispatcher.send(command);
    if (!this.dispatcher.hasMailbox) void this.seekMailbox();
    this.writes.add(command.key);
    try {
      return await this.dispatcher.send(command);
    } finally {
      this.writes.remove(command.key);
    }
  }

  close(): Promise<void> {
    this.closing ??= this.dispatcher.close().then((): void => this.follower.close());
    return this.closing;
  }

  private mayRead(key: string | undefined): boolean {
    return this.closing === undefined && !this.writes.concerns(key);
  }

  private attachment(): Attachment | undefined {
    try {
      return this.follower.current();
    } catch (error) {
      if (error instanceof CacheError) return undefined;
      throw error;
    }
  }

  /** Writes go by the connection until it has one. */
  private async seekMailbox(): Promise<void> {
    const attachment = this.attachment();
    const watchword = attachment?.beacon.watchword;
    if (attachment === undefined || watchword === undefined) return;
    if (attachment === this.askedFor && performance.now() < this.askedAtMs + MAILBOX_RETRY_MS) return;
    this.askedFor = attachment;
    this.askedAtMs = performance.now();
    const mailbox = await Mailbox.open(attachment.files.path, watchword, this.timeoutMs).catch(
      (): undefined => undefined,
    );
    const isWanted = this.closing === undefined && attachment === this.attachment() && !this.dispatcher.hasMailbox;
    if (mailbox !== undefined && isWanted) this.dispatcher.adopt(mailbox, attachment);
    else mailbox?.close();
  }
}
