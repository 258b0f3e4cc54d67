/**
 * Tells a reader in another process which server has this pool, and whether it still runs. It is in the first cache
 * line of the `.versions` file.
 *
 *   │ generation │ suspect │ presence │ version │ address hash │ pool's inode │ own inode │ instance │ doorbellId │
 *
 * Each field has 4 bytes, and the last two have 8. A reader needs a live server, because otherwise another server may
 * be writing to another pool, and this one would be stale. The presence word is a robust futex: the kernel changes it
 * when its owner dies in any way. So one load tells whether the server runs.
 *
 * The generation, the presence and the version keep their places in every release, so that any client can read them.
 */
import { randomBytes } from "node:crypto";
import { Slice } from "../../base/bytes.js";
import { checksum } from "../../base/checksum.js";
import type { Offset } from "../../base/units.js";
import { Word } from "./shared-words.js";

/**
 * The format version of what a server shares with direct clients, apart from the pool: this file, `.access` and the
 * request rings.
 */
export const DIRECT_VERSION = 1;

const enum Field {
  presence = Word.liveness,
  version = presence + 1,
  addressHash = version + 1,
  poolInode = addressHash + 1,
  ownInode = poolInode + 1,
  instance = ownInode + 1,
  doorbellId = instance + 2,
  end = doorbellId + 2,
}

/** The kernel clears the owner's id from these bits. */
const FUTEX_TID_MASK = 0x3fffffff;
export const PRESENCE_AT: Offset = 4 * Field.presence;

/** These detect a copy of the files. A copy has other inodes, and would say for ever that its server is alive. */
export interface Inodes {
  readonly pool: bigint;
  readonly versions: bigint;
}

export class ServerLiveness {
  private readonly words: Int32Array;

  constructor(buffer: ArrayBufferLike) {
    this.words = new Int32Array(buffer);
  }

  get isAlive(): boolean {
    return (Atomics.load(this.words, Field.presence) & FUTEX_TID_MASK) !== 0;
  }

  /** The order matters. If it is the next server that is alive, the second load sees that server's generation. */
  isAliveIn(generation: number): boolean {
    return this.isAlive && this.generation === generation;
  }

  get generation(): number {
    return Atomics.load(this.words, Word.generation);
  }

  /** The `DIRECT_VERSION` of the server that wrote this. */
  get version(): number {
    return this.words[Field.version];
  }

  /** The same for every server that listens on the same addresses. */
  get addressHash(): number {
    return this.words[Field.addressHash];
  }

  /** New at every start. `stats` gives it too. */
  get instance(): string {
    return this.idAt(Field.instance);
  }

  /**
   * A random token that this server sends to each client of its doorbell socket. So a client can tell it from another
   * process that has bound the same name. Undefined if the server has no doorbell.
   */
  get doorbellId(): string | undefined {
    return this.words[Field.doorbellId] === 0 ? undefined : this.idAt(Field.doorbellId);
  }

  isOf({ pool, versions }: Inodes): boolean {
    return this.words[Field.poolInode] === lowWordOf(pool) && this.words[Field.ownInode] === lowWordOf(versions);
  }

  /** A start calls it, because after a host crash the file may still say that a server runs. */
  markDead(): void {
    Atomics.store(this.words, Field.presence, 0);
  }

  describe(addresses: string, inodes: Inodes): void {
    const { bytes, start, length } = Slice.of(Buffer.from(addresses));
    this.words[Field.version] = DIRECT_VERSION;
    this.words[Field.addressHash] = checksum(bytes, start, length, 0);
    this.words[Field.poolInode] = lowWordOf(inodes.pool);
    this.words[Field.ownInode] = lowWordOf(inodes.versions);
    this.words[Field.doorbellId] = 0;
    this.randomizeIdAt(Field.instance);
  }

  createDoorbellId(): string {
    this.randomizeIdAt(Field.doorbellId);
    return this.idAt(Field.doorbellId);
  }

  /** The presence word must already be registered with the kernel as a robust futex. */
  markAlive(ownerThreadId: number): void {
    Atomics.store(this.words, Field.presence, ownerThreadId);
  }

  private idAt(field: Field): string {
    return Buffer.from(this.words.slice(field, field + 2).buffer).toString("hex");
  }

  private randomizeIdAt(field: Field): void {
    this.words.set([randomBytes(4).readInt32LE() | 1, randomBytes(4).readInt32LE()], field);
  }
}

function lowWordOf(inode: bigint): number {
  return Number(BigInt.asIntN(32, inode));
}
