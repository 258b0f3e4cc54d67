import fs from "node:fs";
import { StateField } from "../../dist/pmem/pool-state.js";
import { eventually } from "../support/client.js";
import { freePort, launch, MAIN } from "../support/server.js";

export const MIB = 1024 * 1024;
export const POWER = ["--durability", "power"];

export const keysUpTo = (count, step = 1) => Array.from({ length: count }, (_, nth) => `key:${nth * step}`);

export async function setAll(client, keys, value) {
  const sets = keys.map((key) => `set ${key} 0 0 ${value.length} noreply\r\n${value}\r\n`);
  const reply = await client.ask(`${sets.join("")}mn`);
  if (reply !== "MN") throw new Error(reply);
}

/** How many of the keys have the value. */
export async function countWith(client, keys, value) {
  let count = 0;
  for (let first = 0; first < keys.length; first += 100) {
    const items = await client.gets(keys.slice(first, first + 100));
    count += [...items.values()].filter((item) => item.value === value).length;
  }
  return count;
}

/** What the server's first line says of its start. */
export async function startOf(server) {
  const { lastStart, wasChecked } = (await server.logged(/listening on/)).start;
  return [lastStart, wasChecked];
}

export const isClean = (pool) =>
  fs.readFileSync(pool).toString("latin1", StateField.mark, StateField.mark + 4) === "CLEN";

/** A figure of /proc/PID/io. */
export function ioOf(server, name) {
  return Number(fs.readFileSync(`/proc/${server.process.child.pid}/io`, "utf8").match(`\n${name}: (\\d+)`)[1]);
}

/** Starts a server, and does not wait for it to serve. */
export async function launchServer(pool, flags = [], command = [process.execPath]) {
  const own = ["-e", pool, "-p", await freePort(), "--http-port", 0, "-t", 1, ...flags];
  return launch([...command, MAIN, ...own.map(String)]);
}

export function exitOf(launched) {
  return eventually(() => launched.hasExited && launched, "the process ends");
}
