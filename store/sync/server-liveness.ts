/**
 * What tells a reader in another process whose pool this is, and whether that server still runs. It is the first line of
 * the file of versions.
 *
 *   │ generation │ suspect │ presence │ version │ place │ pool's inode │ own inode │ instance: 8 bytes │ watchword: 8 bytes │
 *
 * A reader needs a live server: with none, another may be taking writes to some other pool. The presence word is a robust
 * futex, which the kernel marks when its owner dies in any way, so that one load finds out.
 *
 * The generation, the presence and the version keep their places in every release, so that any client can tell.
 */
import { randomBytes } from "node:crypto";
import { Slice } from "../../base/bytes.js";
import { checksum } from "../../base/checksum.js";
import type { Offset } from "../../base/units.js";
import { Word } from "./shared-words.js";

/** Of all that a server shares with its direct clients but the pool: this file, the access file and the mailboxes. */
export const DIRECT_VERSION = 1;

const enum Field {
  presence = Word.liveness,
  version = presence + 1,
  addressHash = version + 1,
  poolInode = addressHash + 1,
  ownInode = poolInode + 1,
  instance = ownInode + 1,
  watchword = instance + 2,
  end = watchword + 2,
}

/** The kernel clears the owner's id from these bits. */
const FUTEX_TID_MASK = 0x3fffffff;
export const PRESENCE_AT: Offset = 4 * Field.presence;

/** A copy of the files has other inodes, and a liveness that nobody will ever put out. */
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

  /** In this order: a liveness that the next server has lit comes with that one's generation. */
  isAliveIn(generation: number): boolean {
    return this.isAlive && this.generation === generation;
  }

  get generation(): number {
    return Atomics.load(this.words, Word.generation);
  }

  /** The `DIRECT_VERSION` of the server that lit it. */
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

  /** What this server's doorbell answers with, and no other socket of that name can. Undefined if it has none. */
  get watchword(): string | undefined {
    return this.words[Field.watchword] === 0 ? undefined : this.idAt(Field.watchword);
  }

  isOf({ pool, versions }: Inodes): boolean {
    return this.words[Field.poolInode] === lowWordOf(pool) && this.words[Field.ownInode] === lowWordOf(versions);
  }

  /** After a host crash, the file may say that a server runs. */
  markDead(): void {
    Atomics.store(this.words, Field.presence, 0);
  }

  describe(addresses: string, inodes: Inodes): void {
    const { bytes, start, length } = Slice.of(Buffer.from(addresses));
    this.words[Field.version] = DIRECT_VERSION;
    this.words[Field.addressHash] = checksum(bytes, start, length, 0);
    this.words[Field.poolInode] = lowWordOf(inodes.pool);
    this.words[Field.ownInode] = lowWordOf(inodes.versions);
    this.words[Field.watchword] = 0;
    this.randomizeIdAt(Field.instance);
  }

  createWatchword(): string {
    this.randomizeIdAt(Field.watchword);
    return this.idAt(Field.watchword);
  }

  /** The kernel must already know of the word. */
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
