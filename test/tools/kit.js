import fs from "node:fs";
import { scratchPool } from "../support/scratch.js";
import { launch, MAIN, Server } from "../support/server.js";

/** Far enough off that no test meets it, and absolute, so that it can be compared. */
export const EXPIRY = Math.floor(Date.now() / 1000) + 100_000;

export const tool = (...args) => launch([MAIN, ...args.map(String)]).exited;

/** Runs a line of bash in which `stillcached` is ours. */
export const shell = (line, cwd) =>
  launch(["bash", "-o", "pipefail", "-c", `stillcached() { "$0" "$@"; }\n${line}`, MAIN], { cwd }).exited;

/** Items of every kind, by key. */
export function assortment(random, count, sizes = [0, 7, 300, 5000]) {
  const keys = Array.from({ length: count }, (_, nth) => (nth % 50 === 0 ? `\0 \r\n\xff${nth}` : `key:%é/${nth}`));
  const itemOf = () => ({
    value: random.bytes(random.pick(sizes)),
    flags: random.pick([0, 7, 2 ** 32 - 1]),
    expiry: random.pick([0, EXPIRY]),
  });
  return new Map(keys.map((key) => [key, itemOf()]));
}

const spelt = (key) => Buffer.from(key, "latin1").toString("base64");

export async function put(client, items) {
  const request = ([key, { value, flags, expiry }]) =>
    `ms ${spelt(key)} ${value.length} b q F${flags} T${expiry}\r\n${value}\r\n`;
  const reply = await client.ask(`${Array.from(items, request).join("")}mn`);
  if (reply !== "MN") throw new Error(reply);
}

/** Those of the keys that the server has. An expiry within two seconds of ours counts as ours. */
export async function contents(client, keys, casIds = new Map()) {
  const found = new Map();
  for (let first = 0; first < keys.length; first += 200) {
    const batch = keys.slice(first, first + 200);
    client.send(batch.map((key) => `mg ${spelt(key)} b v f t c\r\n`).join(""));
    for (const key of batch) {
      const [code, length, flags, ttl, casId] = (await client.line()).split(/ [ftc]?/);
      if (code === "EN") continue;
      const expiry = ttl === "-1" ? 0 : Math.floor(Date.now() / 1000) + Number(ttl);
      const value = (await client.read(Number(length) + 2)).slice(0, -2);
      found.set(key, { value, flags: Number(flags), expiry: Math.abs(expiry - EXPIRY) <= 2 ? EXPIRY : expiry });
      casIds.set(key, casId);
    }
  }
  return found;
}

export async function poolWith(items, flags = [], signal = "SIGTERM") {
  const server = await Server.start(flags);
  await put(server.client, items);
  await server.stop(signal);
  return server.pool;
}

export async function contentsOfPool(pool, keys, casIds) {
  const server = await Server.start([], { pool });
  return contents(server.client, [...keys], casIds).finally(() => server.stop("SIGTERM"));
}

export function copyOf(pool) {
  const copy = scratchPool();
  fs.copyFileSync(pool, copy);
  return copy;
}
