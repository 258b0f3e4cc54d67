import assert from "node:assert/strict";
import { test } from "node:test";
import { loadIndex } from "../../dist/indexes/registry.js";
import { sampledNames } from "../support/baselines.js";
import { Desk } from "../support/desk.js";

const statsOf = (caller, group) => {
  const lines = caller.say(`stats ${group}\r\n`).split("\r\n");
  assert.deepEqual(lines.splice(-2), ["END", ""]);
  for (const line of lines) assert.match(line, /^STAT \S+ \S+$/);
  return Object.fromEntries(lines.map((line) => line.split(" ").slice(1)));
};
const sum = (stats, pattern) =>
  Object.entries(stats).reduce((total, [name, value]) => total + (pattern.test(name) ? Number(value) : 0), 0);

for (const indexName of sampledNames(1)) {
  const { additionsDisturbScans } = await loadIndex(indexName);

  test(`on ${indexName}, a dump comes in turns and has each live key once, beside writes`, async () => {
    const desk = await Desk.open({ indexName });
    const keys = Array.from({ length: 5000 }, (_, nth) => `key:${nth}`);
    for (const key of keys) desk.cache.set(key, "v");
    desk.cache.set("dead", "v", { exptime: -1 });
    const caller = desk.connect();
    const resume = caller.resume.bind(caller);
    let turns = 0;
    caller.resume = () => {
      for (let nth = 0; nth < 300; nth++)
        desk.cache.set(
          nth % 2 && !additionsDisturbScans ? `new:${turns}:${nth}` : keys[turns + nth],
          "longer".repeat(9),
        );
      turns++;
      resume();
    };
    const lines = caller.say("lru_crawler mgdump hash\r\nmn\r\n").split("\r\n");
    assert.deepEqual(lines.splice(-3), ["EN", "MN", ""]);
    const dumped = lines.map((line) => line.slice(3)).filter((key) => !key.startsWith("new:"));
    assert.deepEqual(dumped.sort(), keys.sort());
    assert.ok(turns > 5);
  });
}

test("the groups of stats agree with one another, and the dumps with them", async () => {
  const desk = await Desk.open({ mib: 2 });
  const caller = desk.connect();
  for (let nth = 0; nth < 3000; nth++)
    desk.cache.set(`k${nth}`, "v".repeat(nth % 100 ? [5, 300, 900][nth % 3] : 70_000));
  const [general, items, slabs, sizes, index] = ["", "items", "slabs", "sizes", "index"].map((group) =>
    statsOf(caller, group),
  );
  assert.ok(general.evictions > 0);
  assert.deepEqual(
    [sum(items, /:number$/), sum(sizes, /^\d+$/), Number(index.keys)],
    Array(3).fill(Number(general.curr_items)),
  );
  assert.deepEqual(
    [sum(items, /:evicted$/), sum(items, /:mem_requested$/), sum(slabs, /:cmd_set$/), sum(index, /^nodes_/)],
    [general.evictions, general.bytes, general.cmd_set, index.nodes].map(Number),
  );
  const ids = Object.keys(items).flatMap((name) => name.match(/^items:(\d+):number$/)?.[1] ?? []);
  assert.equal(ids.length, Number(slabs.active_slabs));
  for (const id of ids) {
    const count = (request, pattern) => caller.say(`${request}\r\n`).match(pattern)?.length ?? 0;
    assert.equal(
      count(`stats cachedump ${id} 0`, /^ITEM k\d+ \[\d+ b; 0 s\]\r$/gm),
      Number(items[`items:${id}:number`]),
    );
    assert.equal(
      count(`lru_crawler metadump ${id}`, new RegExp(` cls=${id} `, "g")),
      Number(items[`items:${id}:number`]),
    );
    assert.equal(count(`stats cachedump ${id} 2`, /^ITEM/gm), 2);
  }
});

test("stats reset clears the counts and leaves the levels", async () => {
  const caller = (await Desk.open()).connect();
  caller.say("set k 0 0 1\r\nv\r\nget k\r\n");
  assert.equal(caller.say("stats reset\r\nget k\r\n"), "RESET\r\nVALUE k 0 1\r\nv\r\nEND\r\n");
  const { cmd_set, get_hits, total_items, curr_items } = statsOf(caller, "");
  assert.deepEqual([cmd_set, get_hits, total_items, curr_items], ["0", "1", "0", "1"]);
});

test("a flush_all that is refused counts too", async () => {
  const caller = (await Desk.open({ rules: { allowsFlush: false } })).connect();
  assert.equal(caller.say("flush_all\r\n"), "CLIENT_ERROR flush_all not allowed\r\n");
  assert.equal(statsOf(caller, "").cmd_flush, "1");
});

test("verbosity goes no higher than 2", async () => {
  const caller = (await Desk.open()).connect();
  const levelAfter = (level) => {
    caller.say(`verbosity ${level}\r\n`);
    return Number(statsOf(caller, "settings").verbosity);
  };
  assert.deepEqual([1, 2, 3, 0].map(levelAfter), [1, 2, 2, 0]);
});

test("a command for machinery that we lack is told OK only if what it asks for is so", async () => {
  const caller = (await Desk.open()).connect();
  for (const [request, reply] of [
    ["slabs automove 1", /^OK/],
    ["slabs automove 0", /^CLIENT_ERROR \w/],
    ["slabs automove ratio 0.5", /^CLIENT_ERROR pages/],
    ["slabs automove invalid", /^CLIENT_ERROR bad command line format/],
    ["slabs automove 3", /^ERROR\r/],
    ["slabs reassign 1 x", /^CLIENT_ERROR bad command line format/],
    ["lru_crawler sleep x", /^CLIENT_ERROR bad command line format/],
    ["slabs reassign 1 2", /^CLIENT_ERROR \w/],
    ["lru mode flat", /^ERROR \w/],
    ["lru_crawler enable", /^OK/],
    ["lru_crawler crawl all", /^OK/],
    ["lru_crawler crawl 1,999", /^BADCLASS /],
    ["lru_crawler crawl 1,,2,", /^OK/],
    ["lru_crawler crawl ,", /^BADCLASS /],
    ["lru_crawler disable", /^ERROR \w/],
    ["lru_crawler sleep 5", /^CLIENT_ERROR \w/],
    ["cache_memlimit 8", /^OK/],
    ["cache_memlimit 64", /^MEMLIMIT_ADJUST_FAILED /],
    ["cache_memlimit 64 noreply\r\nmn", /^MN/],
    ["watch fetchers", /^CLIENT_ERROR \w/],
    ["stats extstore", /^END/],
    ["stats nonsense", /^ERROR\r/],
    ["shutdown", /^SERVER_ERROR: shutdown not enabled/],
  ]) {
    const said = caller.say(`${request}\r\n`);
    assert.match(said, reply, request);
    assert.match(said, /^[^\r\n]+\r\n$/, request);
  }
});
