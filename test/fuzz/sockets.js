/** Fuzzes a real server on loopback, while a bystander's requests must go on as if nothing happened. */
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { Random } from "../support/random.js";
import { scratchFolder } from "../support/scratch.js";
import { Server } from "../support/server.js";
import { cut, ITEM_MAX_BYTES, PASSWORD, traffic, USER } from "./traffic.js";

const WAVES = 15;
const AT_ONCE = 6;

/** Returns how many connections it made. */
export async function fuzzSockets({ transport, hasLogins }, seed) {
  const random = new Random(seed);
  // With -F, no request of the fuzz has a right to the bystander's keys.
  const flags = ["--transport", transport, "-t", 2, "-I", ITEM_MAX_BYTES, "-F", ...(hasLogins ? loginFlags() : [])];
  const server = await Server.start(flags);
  try {
    const bystander = server.client;
    const items = new Map();
    if (hasLogins) assert.equal(await bystander.set("auth", `${USER} ${PASSWORD}`), "STORED");
    for (let wave = 0; wave < WAVES; wave++) {
      const visits = Array.from({ length: AT_ONCE }, () => visit(server, new Random(random.uint32()), hasLogins));
      await Promise.all([...visits, standBy(bystander, new Random(random.uint32()), items)]);
    }
    await standBy(bystander, random, items);
    assert.equal(await server.stop("SIGTERM"), 0);
  } catch (cause) {
    await server.stop();
    throw new Error(`${cause.message}\nthe log ends: ${server.process.stderr.slice(-2000)}`, { cause });
  }
  return WAVES * AT_ONCE;
}

function loginFlags() {
  const file = path.join(scratchFolder(), "passwords");
  fs.writeFileSync(file, `${USER}:${PASSWORD}\n`, { mode: 0o600 });
  return ["-Y", file, "-S"];
}

/** It either vanishes, or says that it has finished, and then the server must close too. */
async function visit(server, random, logsIn) {
  const client = await server.connect();
  for (const piece of cut(random, traffic(random, logsIn))) await client.send(piece);
  if (random.chance(0.2)) client.socket.resetAndDestroy();
  else client.socket.end();
  await client.rest();
}

async function standBy(client, random, items) {
  const key = `bystander:${random.below(20)}`;
  items.set(key, random.bytes(random.below(2000)));
  assert.equal(await client.set(key, items.get(key)), "STORED");
  client.send(`get ${[...items.keys()].join(" ")}\r\n`);
  for (const [name, value] of items) {
    assert.equal(await client.line(), `VALUE ${name} 0 ${value.length}`);
    assert.equal(await client.read(value.length + 2), `${value}\r\n`);
  }
  assert.equal(await client.line(), "END");
}
