/** The entry point of `stillcached/client`. It exports everything that an application can use. */
/// <reference types="node" preserve="true" />
import { Client } from "./client.js";
import { Connection } from "./connection.js";
import { settingsOf } from "./settings.js";
import type { ConnectOptions } from "./types.js";

export { CacheError, type CacheErrorCode } from "./errors.js";
export type { Box, ConnectOptions, FlushOptions, Item, ScanOptions, StoreOptions, Value } from "./types.js";
export type { Client };

/**
 * Resolves once the server has answered, and rejects if this first attempt fails. Later, the client reconnects by
 * itself.
 */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  const settings = settingsOf(options);
  if (settings.pool === undefined) return new Client(await Connection.open(settings));
  // Imported only now, because direct access is the one part of the client that needs native code.
  const direct = await (await import("./direct/direct-channel.js")).DirectChannel.open(settings, settings.pool);
  return new Client(direct, direct);
}
