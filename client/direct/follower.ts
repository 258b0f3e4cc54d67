import { isMainThread } from "node:worker_threads";
import type { IndexKind } from "../../indexes/index.js";
import { BASELINE_NAMES, loadIndex, RECOMMENDED_NAMES } from "../../indexes/registry.js";
import { quote } from "../../pmem/errors.js";
import { viewOf } from "../../pmem/mapping.js";
import { Beacon } from "../../store/beacon.js";
import type { Channel } from "../command.js";
import * as commands from "../commands.js";
import { CacheError, closedError } from "../errors.js";
import { Attachment } from "./attachment.js";
import { foreign, mapPoolFiles, type PoolFiles, unavailable, unmapPoolFiles } from "./files.js";
import type { RoundTripHook } from "./verbs.js";

/** A pool that is not the server's costs the server one `stats` this often, for as long as somebody tries to read it. */
const ASKING_INTERVAL_MS = 100;

/** A mapping outlives the thread that made it. */
const inThisWorker: Set<Follower> = new Set();
if (!isMainThread) {
  process.once("exit", () => {
    for (const follower of inThisWorker) follower.close();
  });
}

/**
 * Follows a pool from one run of its server to the next, and makes sure that it is the server at the other end of the
 * connection. That one gives its instance in `stats`, and the pool's beacon must show the same.
 *
 * `getSync` cannot wait for an answer. So a new run is trusted meanwhile if it listens where the last one did.
 */
export class Follower {
  /** Is told before the files are unmapped. */
  onDetach: () => void = () => {};
  private attachment: Attachment | undefined;
  private trustedPlace: number | undefined;
  private askedAtMs: number = Number.NEGATIVE_INFINITY;
  private isClosed: boolean = false;

  private constructor(
    readonly path: string,
    private readonly kinds: Map<string, IndexKind>,
    private readonly connection: Channel,
    private readonly onRoundTrip?: RoundTripHook,
  ) {}

  /** The usual indexes are all loaded now: after a `convert`, a read cannot wait for that either. */
  static async start(path: string, connection: Channel, onRoundTrip?: RoundTripHook): Promise<Follower> {
    const kinds = await Promise.all(RECOMMENDED_NAMES.map(async (name) => [name, await loadIndex(name)] as const));
    const follower = new Follower(path, new Map(kinds), connection, onRoundTrip);
    await follower.confirm();
    if (!isMainThread) inThisWorker.add(follower);
    return follower;
  }

  /** Throws if there is none. */
  current(): Attachment {
    const { attachment } = this;
    return attachment?.isCurrent ? attachment : this.reattach();
  }

  close(): void {
    this.isClosed = true;
    inThisWorker.delete(this);
    this.detach();
  }

  private reattach(): Attachment {
    if (this.isClosed) throw closedError();
    this.detach();
    return this.attach((beacon) => {
      const isTrusted = beacon.place === this.trustedPlace;
      if (isTrusted || performance.now() - this.askedAtMs >= ASKING_INTERVAL_MS) this.confirmSoon();
      return isTrusted;
    });
  }

  private attach(isOurs: (beacon: Beacon) => boolean): Attachment {
    const files = mapPoolFiles(this.path);
    try {
      this.attachment = this.attachmentOver(files, isOurs);
      return this.attachment;
    } catch (error) {
      unmapPoolFiles(files);
      throw error instanceof CacheError ? error : unavailable(this.path, String(error), error);
    }
  }

  private attachmentOver(files: PoolFiles, isOurs: (beacon: Beacon) => boolean): Attachment {
    const kind = this.kinds.get(files.header.indexName);
    if (!isOurs(new Beacon(viewOf(files.versions)))) throw foreign(this.path, "another server is running on it");
    if (kind === undefined)
      throw unavailable(this.path, `its index, ${quote(files.header.indexName)}, is unknown or not yet loaded`);
    return new Attachment(files, kind, this.onRoundTrip);
  }

  private detach(): void {
    const { attachment } = this;
    if (attachment === undefined) return;
    this.attachment = undefined;
    this.onDetach();
    attachment.release();
  }

  private async confirm(): Promise<void> {
    const { instance, index } = await this.connection.send(commands.stats(undefined));
    if (BASELINE_NAMES.includes(index)) this.kinds.set(index, await loadIndex(index));
    if (this.isClosed) return;
    if (instance === undefined) throw foreign(this.path, "the server is not a stillcached");
    const isOurs = (beacon: Beacon): boolean => {
      this.trustedPlace = beacon.instance === instance ? beacon.place : undefined;
      return this.trustedPlace !== undefined;
    };
    if (this.attachment?.isCurrent && isOurs(this.attachment.beacon)) return;
    this.detach();
    this.attach(isOurs);
  }

  /** Whatever goes wrong, the next read meets it again and reports it. */
  confirmSoon(): void {
    this.askedAtMs = performance.now();
    this.confirm().catch((): void => {});
  }
}
