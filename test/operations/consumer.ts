// A program of another project. install.long-test.js compiles it against the installed package, and runs it.
import { type Box, CacheError, type CacheErrorCode, type Client, connect, type Item } from "stillcached/client";

const cache: Client = await connect({ port: Number(process.argv[2]), tls: false, timeout: 60_000 });
await cache.set("user:1", "Ada", { ttl: 60, flags: 7 });
const value: Buffer | undefined = await cache.get("user:1");
const item: Item | undefined = await cache.gets("user:1");
const box: Box = { min: [0, 0], max: [1, 1] };
const isPlaced: boolean = await cache.boxSet("user:1", box);
const keys: string[] = [];
for await (const key of cache.scan({ prefix: "user:" })) keys.push(key);

let code: CacheErrorCode | undefined;
try {
  // @ts-expect-error: a number is no value
  await cache.set("user:2", 2);
} catch (error) {
  if (error instanceof CacheError) code = error.code;
}
await cache.close();
console.log(value?.toString(), item?.flags, isPlaced, keys.join(), code);
