import assert from "node:assert/strict";
import { test } from "node:test";
import { loadIndex } from "../../dist/indexes/registry.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
import { Desk } from "../support/desk.js";
import { keySets } from "../support/keys.js";
import { Random, SEED } from "../support/random.js";
import { serve } from "../support/server.js";

const isWord = (text) => /^[^ \r\n]+$/.test(text);

/** One reply to a scan, as its keys and its cursor. */
function pageOf(reply) {
  const lines = reply.split("\r\n").slice(0, -1);
  const [, cursor] = lines.pop().match(/^(?:END|NEXT (\S+))$/);
  const keys = lines.map((line) => line.match(/^KEY ([^ ]+)( b)?$/s));
  return {
    cursor,
    keys: keys.map(([, key, isEncoded]) => (isEncoded ? Buffer.from(key, "base64").toString("latin1") : key)),
  };
}

function scanAll(say, request, limit, betweenPages = () => {}) {
  const found = [];
  let page = {};
  do {
    page = pageOf(say(`scan ${request} limit=${limit}${page.cursor ? ` cursor=${page.cursor}` : ""}\r\n`));
    assert.ok(page.keys.length <= limit);
    found.push(...page.keys);
    betweenPages();
  } while (page.cursor);
  return found;
}

for (const indexName of sampledNames(2)) {
  const { isOrdered, additionsDisturbScans } = await loadIndex(indexName);

  test(`scan and delete_prefix on ${indexName} agree with a model, with writes between pages (seed ${SEED})`, async () => {
    const random = new Random();
    const desk = await Desk.open({ indexName, mib: 16 });
    const caller = desk.connect();
    const sets = Object.values(keySets(random));
    const anyKey = () => random.pick(random.pick(sets));
    const model = new Set();
    for (let round = 0; round < roundsFor(indexName, 20); round++) {
      while (model.size < 600) model.add(anyKey());
      for (const key of model) desk.cache.set(key, "v");
      const dead = anyKey();
      model.delete(dead);
      desk.cache.set(dead, "v", { exptime: -1 });
      const given = { prefix: anyKey().slice(0, 1 + random.below(4)), from: anyKey(), to: anyKey() };
      const range = Object.fromEntries(Object.entries(given).filter(([, text]) => isWord(text) && random.chance(0.4)));
      const matches = (key) => key.startsWith(range.prefix ?? "") && key >= (range.from ?? "") && !(key >= range.to);
      const [throughout, ever] = [new Set(model), new Set(model)];
      const write = () => {
        const [added, removed] = [anyKey(), anyKey()];
        const mayAdd = added !== dead && (!additionsDisturbScans || model.has(added));
        if (mayAdd && desk.cache.set(added, "v")) for (const keys of [model, ever]) keys.add(added);
        if (desk.cache.delete(removed)) for (const keys of [model, throughout]) keys.delete(removed);
      };
      const request = Object.entries(range)
        .map((pair) => pair.join("="))
        .join(" ");
      const found = scanAll((text) => caller.say(text), request, random.pick([3, 100, 129, 10_000]), write);
      assert.deepEqual(
        found.filter((key) => !(ever.has(key) && matches(key))),
        [],
      );
      assert.deepEqual(
        [...throughout].filter((key) => matches(key) && !found.includes(key)),
        [],
      );
      if (isOrdered) assert.deepEqual(found, [...new Set(found)].sort());

      if (!isWord(given.prefix)) continue;
      const doomed = [...model].filter((key) => key.startsWith(given.prefix));
      assert.equal(caller.say(`delete_prefix ${given.prefix}\r\n`), `DELETED ${doomed.length}\r\n`);
      for (const key of doomed) model.delete(key);
      assert.deepEqual(scanAll((text) => caller.say(text), "", 10_000).sort(), [...model].sort());
    }
    desk.pool.check();
  });

  test(`on ${indexName}, a cursor outlasts writers on other threads and kill -9`, async (t) => {
    let server = await serve(t, ["--index", indexName, "-t", 2]);
    const keys = Array.from({ length: 3000 }, (_, nth) => `kept:${nth}`);
    const sets = (names) => names.map((key) => `set ${key} 0 0 1 noreply\r\nv\r\n`).join("");
    const churnOf = (nth) => Array.from({ length: 2000 }, (_, each) => `kept:${nth}:${each}`);
    // Where a scan is complete only while no key is added, the writers of its first pages replace keys that are there.
    const early = additionsDisturbScans ? [0, 1, 2, 3].flatMap(churnOf) : [];
    await server.client.ask(`${sets([...keys, ...early])}mn`);
    const found = [];
    for (let page = {}, nth = 0; nth === 0 || page.cursor; nth++) {
      if (nth === 3) server = await server.restart("SIGKILL");
      const writer = await server.connect();
      const churn = additionsDisturbScans && nth > 3 ? [] : churnOf(nth);
      const written = writer.ask(`${sets(churn)}delete_prefix kept:${nth}:`);
      server.client.send(`scan prefix=kept: limit=500${page.cursor ? ` cursor=${page.cursor}` : ""}\r\nmn\r\n`);
      page = pageOf((await server.client.readThrough("\r\nMN\r\n")).slice(0, -4));
      found.push(...page.keys.filter((key) => key.split(":").length === 2));
      assert.equal(await written, `DELETED ${churn.length}`);
    }
    await server.stop();
    assert.deepEqual((additionsDisturbScans ? [...new Set(found)] : found).sort(), keys.sort());
  });
}

test("a hash index can end a page between two keys of one hash", async () => {
  const desk = await Desk.open({ indexName: "cceh" });
  const caller = desk.connect();
  for (const key of "abcdefg") desk.cache.set(key, "v");
  // Collisions are too rare to wait for, so every key is given the same hash.
  const { index } = desk.cache.store.parts.items;
  const scan = index.scan.bind(index);
  index.scan = (cursor, _limit, visit) => scan(cursor, 100, visit);
  assert.deepEqual(
    scanAll((text) => caller.say(text), "", 2),
    [..."abcdefg"],
  );
});

test("on an ordered index, a scan looks at its matches and little else", async () => {
  const desk = await Desk.open({ mib: 16 });
  for (let nth = 0; nth < 50_000; nth++) desk.cache.set(`user:${nth}`, "v");
  const { index } = desk.cache.store.parts.items;
  const scan = index.scan.bind(index);
  let visits = 0;
  index.scan = (cursor, limit, visit) => scan(cursor, limit, (leaf) => visit(leaf, visits++));
  const { replies } = desk.converse(["scan prefix=user:123 limit=1000\r\ndelete_prefix user:321\r\n"]);
  assert.deepEqual(
    [replies.match(/^KEY/gm).length, replies.endsWith("END\r\nDELETED 111\r\n"), visits <= 256],
    [111, true, true],
  );
});

test("a bad argument is an error and deletes nothing; -X and -F turn the commands off", async () => {
  const desk = await Desk.open();
  for (const key of ["a", "b", "noreply1"]) desk.cache.set(key, "v");
  const caller = desk.connect();
  const { cursor } = pageOf(caller.say("scan limit=1\r\n"));
  const bad = [
    "limit=0",
    "limit=10001",
    "limit=1e2",
    "limit=-1",
    "limit=",
    "limit=1 limit=2",
    "a",
    "size=1",
    "cursor=x",
    "cursor=!",
  ];
  bad.push(`cursor=${cursor}A`, `cursor=${cursor.slice(1)}`, `prefix=${"p".repeat(251)}`);
  for (const request of [
    ...bad.map((text) => `scan ${text}`),
    "delete_prefix",
    "delete_prefix  ",
    "delete_prefix a b",
  ]) {
    assert.match(caller.say(`${request}\r\n`), /^CLIENT_ERROR [^\n]+\n$/, request);
  }
  assert.equal(
    caller.say("delete_prefix noreply\r\ndelete_prefix b noreply\r\nscan\r\n"),
    "DELETED 1\r\nKEY a\r\nEND\r\n",
  );
  const hashed = await Desk.open({ indexName: "cceh" });
  assert.equal(hashed.converse([`scan cursor=${cursor}\r\n`]).replies, "CLIENT_ERROR bad cursor\r\n");
  const strict = await Desk.open({ rules: { allowsDump: false, allowsFlush: false } });
  assert.match(strict.converse(["scan\r\ndelete_prefix a\r\n"]).replies, /^(CLIENT_ERROR \w+ not allowed\r\n){2}$/);
});
