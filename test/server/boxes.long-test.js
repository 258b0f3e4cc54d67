import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { StateField } from "../../dist/pmem/pool-state.js";
import { everywhere, meets, page, plant, search } from "../support/box-client.js";
import { needsProgram } from "../support/needs.js";
import { Random, SEED } from "../support/random.js";
import { IS_FULL_RUN, rounds } from "../support/rounds.js";
import { patchFile, scratchFolder } from "../support/scratch.js";
import { freePort, serve } from "../support/server.js";

const ALL = everywhere(2);

/** On a coarse grid, so that boxes often touch and coincide. */
function randomBox(random, dimensions, sideMax) {
  const mins = Array.from({ length: dimensions }, () => (random.below(200) - 100) / 10);
  return [...mins, ...mins.map((min) => min + random.below(sideMax) / 10)];
}

const randomBoxes = (random, dimensions, count, prefix = "k") =>
  new Map(Array.from({ length: count }, (_, nth) => [`${prefix}${nth}`, randomBox(random, dimensions, 30)]));

const linearScan = (boxes, query) => [...boxes.keys()].filter((key) => meets(boxes.get(key), query)).sort();

for (const dimensions of IS_FULL_RUN ? [1, 2, 3, 9] : [2]) {
  test(`in ${dimensions} dimensions, searches agree with a linear scan beside writers (seed ${SEED})`, async (t) => {
    const server = await serve(t, ["-t", 2, "--box-dimensions", dimensions]);
    const { client } = server;
    const random = new Random(SEED + dimensions);
    const boxes = randomBoxes(random, dimensions, 1500);
    await plant(client, boxes);
    assert.equal(await client.ask("box_get k0"), `BOX ${boxes.get("k0").join(" ")}`);
    assert.match(await client.ask("box_set k0 1"), new RegExp(`^CLIENT_ERROR expected ${2 * dimensions} numbers`));

    const churned = new Map();
    const churn = async (prefix) => {
      const [writer, own] = [await server.connect(), new Random(random.uint32())];
      for (let round = 0; round < rounds(12); round++) {
        const fresh = randomBoxes(own, dimensions, 300, prefix);
        await plant(writer, fresh);
        const gone = [...fresh.keys()].filter(() => own.chance(0.7));
        await writer.ask(`${gone.map((key) => `${own.pick(["delete", "box_delete"])} ${key} noreply\r\n`).join("")}mn`);
        for (const [key, box] of fresh) churned.set(key, box);
        for (const key of gone) churned.delete(key);
      }
    };
    let isWriting = true;
    const writers = Promise.all(["w:a", "w:b", "w:c"].map(churn)).finally(() => {
      isWriting = false;
    });
    const randomQuery = () =>
      randomBox(random, dimensions, 40 * dimensions).map((end, nth) => (nth < dimensions ? end - dimensions : end));
    while (isWriting) {
      const query = randomQuery();
      const found = await search(client, query, random.pick([7, 100, 10_000]));
      assert.deepEqual(
        [...new Set(found)].filter((key) => boxes.has(key)),
        linearScan(boxes, query),
      );
    }
    await writers;
    const all = new Map([...boxes, ...churned]);
    for (const query of [everywhere(dimensions), ...Array.from({ length: 10 }, randomQuery)])
      assert.deepEqual(await search(client, query, 50), linearScan(all, query));
    const stats = await client.stats();
    assert.deepEqual([stats.boxes, stats.box_dimensions], [`${all.size}`, `${dimensions}`]);
  });
}

test(`boxes, their dimensions and a cursor survive kill -9; a resize starts the cursor over (seed ${SEED})`, async (t) => {
  const server = await serve(t, ["--box-dimensions", 3, "-m", 8]);
  const boxes = randomBoxes(new Random(), 3, 2000);
  const keys = [...boxes.keys()].sort();
  await plant(server.client, boxes);
  const first = await page(server.client, everywhere(3), 777);
  await server.stop("SIGKILL");
  const next = await serve(t, [], { pool: server.pool });
  assert.deepEqual([...first.keys, ...(await search(next.client, everywhere(3), 300, first.cursor))].sort(), keys);
  assert.equal(await next.client.ask("box_get k1999"), `BOX ${boxes.get("k1999").join(" ")}`);
  await next.stop("SIGTERM");
  const resized = await serve(t, ["-m", 16], { pool: server.pool });
  assert.deepEqual(await search(resized.client, everywhere(3), 300, first.cursor), keys);
});

test("a bystander is served while a client that does not read searches everything", async (t) => {
  const server = await serve(t);
  const { client } = server;
  await plant(
    client,
    Array.from({ length: 10_000 }, (_, nth) => [`${nth}`.padEnd(200, "k"), [0, 0, 0, 0]]),
  );
  const searcher = await server.connect();
  // Its replies are far more than the sockets hold, so it cannot have finished.
  const searches = 100;
  searcher.socket.pause();
  await searcher.send("box_search -inf -inf inf inf limit=10000\r\n".repeat(searches));
  while ((await client.stats()).cmd_box_search === "0");
  assert.equal(await client.set("bystander", "v"), "STORED");
  assert.equal(await client.ask("box_set bystander 1 1 1 1"), "STORED");
  assert.deepEqual(await search(client, [1, 1, 2, 2]), ["bystander"]);
  assert.ok((await client.stats()).cmd_box_search < searches);
  searcher.close();
});

test("in a full pool box_set is refused as a set is, and box_delete works; a box is outside -I", async (t) => {
  const { client } = await serve(t, ["-m", 2, "-M", "-I", "1k"]);
  const value = "v".repeat(1024 - 59 - "k0000".length);
  assert.match(await client.set("k0000", `${value}v`), /too large/);
  assert.equal(await client.set("k0000", value), "STORED");
  assert.equal(await client.ask("box_set k0000 1 2 3 4"), "STORED");
  let [count, refusal] = [1000, "STORED"];
  while (refusal === "STORED") refusal = await client.set(`k${count++}`, value);
  let reply = "STORED";
  let nth = 1000;
  for (; reply === "STORED"; nth++) reply = await client.ask(`box_set k${nth} 1 2 3 4`);
  assert.deepEqual([reply, refusal], Array(2).fill("SERVER_ERROR out of memory storing object"));
  assert.deepEqual([await client.get(`k${nth - 1}`), await client.ask(`box_get k${nth - 1}`)], [value, "NOT_FOUND"]);
  assert.equal(await client.ask("box_delete k0000"), "DELETED");
});

test("the box commands need a login, and -X leaves them on", async (t) => {
  const users = path.join(scratchFolder(), "users");
  fs.writeFileSync(users, "ada:lovelace\n", { mode: 0o600 });
  const { client } = await serve(t, ["-Y", users, "-X"]);
  for (const request of ["box_set k 0 0 1 1", "box_get k", "box_delete k", "box_search 0 0 1 1"])
    assert.equal(await client.ask(request), "CLIENT_ERROR unauthenticated");
  assert.equal(await client.set("auth", "ada lovelace"), "STORED");
  await plant(client, [["k", [0, 0, 1, 1]]]);
  assert.deepEqual([await search(client, ALL), await client.ask("scan")], [["k"], "CLIENT_ERROR scan not allowed"]);
});

test("with --durability power, acknowledged changes of boxes survive a loss of power", async (t) => {
  const server = await serve(t, ["--durability", "power"]);
  await plant(
    server.client,
    ["a", "b"].map((key) => [key, [0, 0, 1, 1]]),
  );
  assert.equal(await server.client.ask("box_set a -0 2 3 inf"), "STORED");
  assert.equal(await server.client.ask("box_delete b"), "DELETED");
  await server.stop("SIGKILL");
  patchFile(server.pool, StateField.bootId, "another boot");
  const { client } = await serve(t, server.flags, { pool: server.pool });
  assert.deepEqual(
    [
      (await client.stats()).last_start,
      await client.ask("box_get a"),
      await client.get("b"),
      await search(client, ALL),
    ],
    ["rebuilt", "BOX -0 2 3 Infinity", "v", ["a"]],
  );
});

for (const request of ["box_set k 2 2 3 3", "box_delete k"]) {
  test(`a ${request.split(" ")[0]} whose sync fails is never acknowledged`, needsProgram("strace"), async (t) => {
    const failThirdSync = "-f --seccomp-bpf -o /dev/null -e trace=fdatasync -e inject=fdatasync:error=EIO:when=3";
    const command = ["strace", ...failThirdSync.split(" "), process.execPath];
    const { client } = await serve(t, ["--durability", "power"], { command });
    const pid = Number((await client.stats()).pid);
    const replies = [];
    for (const line of ["set k 0 0 1\r\nv", "box_set k 0 0 1 1", request])
      replies.push(await client.ask(line).catch(() => "none"));
    if (replies.at(-1) !== "none") process.kill(pid, "SIGKILL");
    assert.deepEqual(replies, ["STORED", "STORED", "none"]);
  });
}

test("stats and metrics count the boxes, their tree and their commands", async (t) => {
  const port = await freePort();
  const { client } = await serve(t, ["--http-port", port]);
  const pick = (stats, pattern) => Object.fromEntries(Object.entries(stats).filter(([name]) => pattern.test(name)));
  assert.deepEqual(pick(await client.stats("index"), /box/), {
    boxes: "0",
    box_nodes: "0",
    box_bytes: "0",
    bytes_per_box: "0.00",
  });
  await plant(client, randomBoxes(new Random(), 2, 300));
  for (const request of ["box_get k0", "box_get absent", "box_get k1", "box_delete k0", "box_delete k1", "box_set k2"])
    await client.ask(request);
  await page(client, ALL, 1);
  const stats = await client.stats();
  const { box_nodes, box_bytes } = await client.stats("index");
  assert.ok(box_nodes > 1 && box_bytes > 298 * 32);
  const commands = { cmd_box_set: "300", cmd_box_get: "3", cmd_box_delete: "2", cmd_box_search: "1" };
  assert.deepEqual(pick(stats, /\bbox|_box/), { boxes: "298", box_dimensions: "2", box_nodes, box_bytes, ...commands });
  assert.equal((await client.stats("settings")).box_dimensions, "2");
  const metrics = (await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).split("\n");
  assert.deepEqual(
    metrics.filter((line) => /^stillcached_(box|pool_bytes.use="boxes)/.test(line)),
    [
      `stillcached_pool_bytes{use="boxes"} ${box_bytes}`,
      "stillcached_boxes 298",
      "stillcached_box_dimensions 2",
      `stillcached_box_nodes ${box_nodes}`,
      ...Object.entries(commands).map(
        ([name, count]) => `stillcached_box_commands_total{command="${name.slice(4)}"} ${count}`,
      ),
    ],
  );
});
