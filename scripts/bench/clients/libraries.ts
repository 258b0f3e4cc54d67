/** The client libraries that the `clients` benchmark compares, behind one interface. */
import { createRequire } from "node:module";
import { MemcacheClient } from "memcache-client";
import { connect } from "../../../client/index.js";

/** `set` and `get` give the library's own promises, so that none pays for a wrapper. */
export interface Library<Stored = unknown, Found = unknown> {
  readonly name: string;
  set(key: string, value: Buffer): Promise<Stored>;
  get(key: string): Promise<Found>;
  isStored(answer: Stored): boolean;
  bytesIn(answer: Found): Buffer | undefined;
  close(): Promise<void> | void;
}

/** memjs has no types. */
interface Memjs {
  Client: {
    create(
      server: string,
      options: { timeout: number; conntimeout: number },
    ): {
      set(key: string, value: Buffer, options: object): Promise<boolean>;
      get(key: string): Promise<{ value: Buffer | null }>;
      close(): void;
    };
  };
}

const HOST = "127.0.0.1";
const TIMEOUT_MS = 60_000;

async function ours(port: number): Promise<Library<void, Buffer | undefined>> {
  const cache = await connect({ host: HOST, port, timeout: TIMEOUT_MS });
  return {
    name: "stillcached/client",
    set: (key, value) => cache.set(key, value),
    get: (key) => cache.get(key),
    // It rejects otherwise.
    isStored: () => true,
    bytesIn: (value) => value,
    close: () => cache.close(),
  };
}

function memjs(port: number): Library<boolean, { value: Buffer | null }> {
  const { Client }: Memjs = createRequire(import.meta.url)("memjs");
  const client = Client.create(`${HOST}:${port}`, { timeout: TIMEOUT_MS / 1000, conntimeout: TIMEOUT_MS / 1000 });
  return {
    name: "memjs",
    set: (key, value) => client.set(key, value, {}),
    get: (key) => client.get(key),
    isStored: (isStored) => isStored,
    bytesIn: ({ value }) => value ?? undefined,
    close: () => client.close(),
  };
}

function memcacheClient(port: number): Library<string[], { value: Buffer } | undefined> {
  // Without `noDelay`, its sets of bytes wait for the kernel's delayed acknowledgements.
  const client = new MemcacheClient({ server: `${HOST}:${port}`, cmdTimeout: TIMEOUT_MS, noDelay: true });
  return {
    name: "memcache-client",
    set: (key, value) => client.set(key, value),
    get: (key) => client.get<Buffer>(key),
    isStored: ([word]) => word === "STORED",
    bytesIn: (item) => item?.value,
    close: () => client.shutdown(),
  };
}

/** Ours comes first. */
export async function connectAll(port: number): Promise<Library[]> {
  return [await ours(port), memjs(port), memcacheClient(port)];
}
