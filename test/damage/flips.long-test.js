// A share of what `npm run damage` does, and a few of its flips under a real server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Random, SEED } from "../support/random.js";
import { scratchPool } from "../support/scratch.js";
import { Server } from "../support/server.js";
import { flipOf, writeFlipped } from "./flips.js";
import { runFlips } from "./watched.js";

const FLIPS = 300;
const SERVED_REGIONS = ["header", "span rows", "span bitmaps", "heads of index nodes", "item headers", "values"];

test(`a store with a flipped bit gives right values and misses, or ends with a message (seed ${SEED})`, async () => {
  const results = [];
  await runFlips(SEED, 0, FLIPS, (result) => results.push(result));
  const failures = results.filter(({ outcome }) => outcome === "failed");
  assert.deepEqual(
    failures.map(({ title, reason }) => `${title}: ${reason}`),
    [],
  );
  assert.equal(results.length, FLIPS);
  assert.deepEqual(new Set(results.map(({ outcome }) => outcome)), new Set(["served", "refused", "stopped"]));
  // A damaged value costs its own item and nothing else.
  for (const { region, outcome, missed, title } of results)
    assert.ok(region !== "values" || (outcome === "served" && missed <= 1), title);
});

async function firstFlipIn(region) {
  for (let nth = 0; ; nth++) {
    const flip = await flipOf(SEED, nth);
    if (flip.region === region && !flip.mayRevive) return flip;
  }
}

/** Reads every key, appends to each, makes the server evict, and reads again. */
async function use(client, { keys, items }) {
  const values = new Map([...items].map(([key, { value }]) => [key, value]));
  const readAll = async () => {
    for (const [key, { value }] of await client.gets(keys))
      assert.ok(value === values.get(key), `a wrong value under ${key}`);
  };
  await readAll();
  client.send(keys.map((key) => `append ${key} 0 0 1\r\n+\r\n`).join(""));
  for (const key of keys) if ((await client.line()) === "STORED") values.set(key, `${values.get(key)}+`);
  await readAll();
  for (let nth = 0; nth < 30; nth++) await client.set(`filler:${nth}`, new Random(nth).bytes(50_000));
  await readAll();
}

for (const region of SERVED_REGIONS) {
  test(`a server with a flipped bit in its ${region} serves rightly and stops, or exits with a message (seed ${SEED})`, async () => {
    const flip = await firstFlipIn(region);
    const pool = scratchPool();
    writeFlipped(pool, flip);
    let server;
    let printed;
    try {
      server = await Server.start(["-I", "512k"], { pool });
      await use(server.client, flip.sample);
      if ((await server.stop("SIGTERM")) === 0) return;
    } catch (error) {
      if (!/^the server (exited|closed the connection)/.test(error.message)) throw error;
      printed = error.message;
    }
    assert.notEqual(region, "values");
    if (server !== undefined) printed = (await server.process.exited).stderr;
    assert.match(printed, /the pool |is not a/, flip.title);
    assert.doesNotMatch(printed, /\bat .*:\d+:\d+/, flip.title);
  });
}
