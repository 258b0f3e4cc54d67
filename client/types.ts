/** The types of the client's arguments and results. They are published, so they import nothing from this project. */
import type { ConnectionOptions } from "node:tls";

export interface ConnectOptions {
  /** 127.0.0.1 by default. */
  readonly host?: string | undefined;
  /** 11211 by default. */
  readonly port?: number | undefined;
  /** A Unix socket, in place of `host` and `port`. */
  readonly path?: string | undefined;
  /** The server's `-e` file, on this host, for reads that bypass the server. */
  readonly pool?: string | undefined;
  /** With `password`, for a server that runs with `-Y`. */
  readonly username?: string | undefined;
  readonly password?: string | undefined;
  /** `true`, or options for Node's `tls.connect`, such as `ca`, `cert` and `key`. */
  readonly tls?: boolean | ConnectionOptions | undefined;
  /** Milliseconds that connecting may take, and each request. 5,000 by default. */
  readonly timeout?: number | undefined;
}

/** A string is stored as UTF-8. Bytes are copied during the call. */
export type Value = string | Uint8Array;

export interface StoreOptions {
  /** Whole seconds from now until the item expires. 0, the default, means never. */
  readonly ttl?: number | undefined;
  /** 32 bits that are kept with the item. 0 by default. */
  readonly flags?: number | undefined;
}

export interface FlushOptions {
  /** Whole seconds from now until the items are deleted. 0 by default. */
  readonly delay?: number | undefined;
}

export interface Item {
  readonly value: Buffer;
  readonly flags: number;
  /** Changes with every write of the value. Pass it to `cas`. */
  readonly casId: bigint;
}

export interface ScanOptions {
  readonly prefix?: string | undefined;
  /** Inclusive, in the order of UTF-8 bytes. */
  readonly from?: string | undefined;
  /** Exclusive. */
  readonly to?: string | undefined;
}

/** Two corners, each with one number for every dimension. */
export interface Box {
  readonly min: readonly number[];
  readonly max: readonly number[];
}
