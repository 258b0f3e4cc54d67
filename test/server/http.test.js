import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Heartbeats } from "../../dist/metrics/heartbeats.js";
import { FAMILIES } from "../../dist/server/http/families.js";
import { routes } from "../../dist/server/http/http.js";
import { Metrics } from "../../dist/server/http/metrics.js";
import { intervalBetween, Scrape } from "../../dist/server/http/status/exposition.js";
import { Client, eventually } from "../support/client.js";
import { Desk } from "../support/desk.js";
import { needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { freePort, serve } from "../support/server.js";

const ODD_NAME = 'a<b>"c"\\\n{d}.pool';

async function serveHttp(t, flags = []) {
  const port = await freePort();
  const server = await serve(t, ["--http-port", port, ...flags], { pool: path.join(scratchFolder(), ODD_NAME) });
  const get = (route, options) => fetch(`http://127.0.0.1:${port}${route}`, options);
  const text = async () => (await get("/metrics")).text();
  return { server, port, get, text, scrape: async () => new Scrape(await text(), 0) };
}

async function sourcesOf(heartbeats) {
  const desk = await Desk.open();
  const { counters, gauges } = desk.cache.store;
  const start = { lastStart: "created", items: 0, recoveries: 0, recoveryMicroseconds: 0 };
  return [desk, { facts: { startedAt: 0, boxDimensions: 2, start, settings: {} }, counters, gauges, heartbeats }];
}

test("the metrics agree with stats, and the pool's uses add up", async (t) => {
  const { server, scrape } = await serveHttp(t, ["-t", 2, "-m", 2]);
  const client = await server.connect();
  for (let nth = 0; nth < 40; nth++) await client.set(`big:${nth}`, "v".repeat(100_000));
  await client.set("n", "1");
  for (const request of [
    "incr n 1",
    "incr x 1",
    "decr n 1",
    "touch n 0",
    "delete x",
    "cas n 0 0 1 1\r\n5",
    "cas x 0 0 1 1\r\n5",
    "flush_all 999",
  ]) {
    await client.ask(request);
  }
  await client.gets(["n", "n", "x"]);
  const [metrics, stats] = [await scrape(), await server.client.stats()];
  const commands = metrics
    .all("memcached_commands_total")
    .map(({ labels, value }) => `${labels.command} ${labels.status} ${value}`);
  assert.deepEqual(commands.filter((line) => !line.endsWith(" 0")).sort(), [
    "cas badval 1",
    "cas miss 1",
    "decr hit 1",
    "delete miss 1",
    "flush hit 1",
    "get hit 2",
    "get miss 1",
    "incr hit 1",
    "incr miss 1",
    "set hit 41",
    "touch hit 1",
  ]);
  assert.ok(stats.evictions > 0 && stats.cmd_set === "43");
  for (const [metric, stat] of Object.entries({
    current_bytes: "bytes",
    limit_bytes: "limit_maxbytes",
    current_items: "curr_items",
    items_total: "total_items",
    items_evicted_total: "evictions",
    items_reclaimed_total: "reclaimed",
    current_connections: "curr_connections",
    max_connections: "max_connections",
    connections_total: "total_connections",
  })) {
    assert.deepEqual(
      metrics.all(`memcached_${metric}`).map(({ value }) => value),
      [Number(stats[stat])],
      metric,
    );
  }
  const [items, slabs] = [await server.client.stats("items"), await server.client.stats("slabs")];
  for (const [metric, group, field] of [
    ["current_items", items, "number"],
    ["items_evicted_total", items, "evicted"],
    ["items_evicted_unfetched_total", items, "evicted_unfetched"],
    ["chunks_used", slabs, "used_chunks"],
  ]) {
    assert.deepEqual(
      metrics.all(`memcached_slab_${metric}`).map(({ labels, value }) => `${labels.slab}:${field} ${value}`),
      Object.entries(group).flatMap(([name, value]) =>
        name.endsWith(`:${field}`) ? `${name.replace("items:", "")} ${value}` : [],
      ),
    );
  }
  assert.equal(metrics.all("memcached_slab_items_age_seconds").length, 2);
  assert.equal(metrics.sum("memcached_slab_commands_total", { command: "get", slab: "1" }), 2);
  assert.equal(metrics.sum("memcached_malloced_bytes"), Number(slabs.total_malloced));
  assert.equal(metrics.sum("memcached_read_bytes_total") + "stats\r\n".length, Number(stats.bytes_read));
  assert.equal(metrics.sum("stillcached_pool_bytes"), 2 << 20);
  assert.equal(metrics.sum("stillcached_pool_bytes", { use: "index" }), Number(stats.index_bytes));
  assert.equal(metrics.labels("stillcached_info").pool, server.pool);
});

test("promtool has nothing to say about our own metrics", needsProgram("promtool"), async (t) => {
  const { server, text } = await serveHttp(t);
  await server.client.set("key", "value");
  const input = await text();
  const { stdout, stderr } = spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
  // The exporter's name, which dashboards use.
  assert.equal(stdout + stderr, 'memcached_uptime_seconds counter metrics should have "_total" suffix\n');
});

test("crashes are counted over the life of the pool, and emulated memory's flushes are shown", async (t) => {
  let { server, scrape } = await serveHttp(t, ["--pm-write-latency", 1]);
  for (const signal of ["SIGKILL", "SIGTERM", "SIGKILL"]) server = await server.restart(signal);
  t.after(() => server.stop());
  await server.client.set("key", "value");
  const metrics = await eventually(async () => {
    const each = await scrape();
    return each.sum("stillcached_fences_total") > 0 && each;
  }, "the flushes show");
  assert.ok(metrics.sum("stillcached_flushed_lines_total") > metrics.sum("stillcached_fences_total"));
  assert.deepEqual(
    [metrics.sum("stillcached_recoveries_total"), metrics.labels("stillcached_last_start_info")],
    [2, { outcome: "recovered" }],
  );
});

test("about one request in 128 is timed, under its own command, whatever the rhythm", async () => {
  const [desk, sources] = await sourcesOf(new Heartbeats(Heartbeats.share(0)));
  const metrics = new Metrics(sources);
  const before = new Scrape(`${await metrics.scrape()}`, 0);
  desk.converse(Array(64).fill("ms a 1 q\r\nv\r\nmg a\r\n".repeat(1000)));
  const after = new Scrape(`${await metrics.scrape()}`, 2000);
  const count = (command) => after.sum("stillcached_command_duration_seconds_count", { command });
  for (const command of ["get", "set"]) assert.ok(count(command) > 350 && count(command) < 650, `${count(command)}`);
  assert.equal(count("delete"), 0);
  const { requestsPerSecond, hitRatio, slowSeconds } = intervalBetween(before, after);
  assert.deepEqual([requestsPerSecond, hitRatio, slowSeconds > 0], [64_000, 1, true]);
});

test("a scrape is fresh, unless scrapes come without pause; and it needs no lock", async () => {
  const [desk, sources] = await sourcesOf(new Heartbeats(Heartbeats.share(0)));
  const metrics = new Metrics(sources);
  const itemsAt = async (ms) => new Scrape(`${await metrics.scrape(ms)}`, 0).sum("memcached_current_items");
  const seen = [];
  for (let nth = 0; nth < 25; nth++) {
    desk.cache.set(`key:${nth}`, "v");
    seen.push(await itemsAt(0));
  }
  assert.deepEqual(seen.slice(18), [19, 20, 20, 20, 20, 20, 20]);
  desk.cache.store.parts.mutex.acquire();
  assert.equal(await itemsAt(250), 25);
});

test("a stuck worker fails both checks, and a stop fails readiness alone", async (t) => {
  const state = { stuck: 0, isAccepting: true };
  const [, sources] = await sourcesOf({ stuckWorkers: () => state.stuck });
  const app = routes(sources, () => state.isAccepting);
  const url = await app.listen({ host: "127.0.0.1", port: await freePort() });
  t.after(() => app.close());
  for (const [change, expected] of [
    [{}, [200, 200]],
    [{ stuck: 1 }, [503, 503]],
    [{ stuck: 0, isAccepting: false }, [200, 503]],
  ]) {
    Object.assign(state, change);
    assert.deepEqual(
      await Promise.all(["/healthz", "/readyz"].map(async (route) => (await fetch(url + route)).status)),
      expected,
    );
  }
});

test("an unknown route is a 404, and a slow or oversized request is cut off", async (t) => {
  const { port, get } = await serveHttp(t);
  const unknown = await get("/%3Cscript%3E");
  assert.deepEqual([unknown.status, (await unknown.text()).includes("script")], [404, false]);
  assert.equal((await get("/metrics", { method: "DELETE" })).status, 404);
  const statuses = [
    "GET /metrics HTTP/1.1\r\nHost: a\r\n",
    `GET / HTTP/1.1\r\nHost: a\r\nX: ${"x".repeat(17_000)}\r\n\r\n`,
    "GET /metrics HTTP/1.1\r\nHost: a\r\nContent-Length: 4000000000\r\n\r\n",
    "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n",
    "nonsense\r\n\r\n",
  ].map(async (request) => {
    const client = await Client.connect(port);
    client.send(request);
    return (await client.rest()).split(" ")[1];
  });
  assert.deepEqual(await Promise.all(statuses), ["408", "431", "413", "413", "400"]);
  assert.equal(await (await get("/readyz")).text(), "ok\n");
});

test("every metric is in the manual", () => {
  const manual = fs.readFileSync(new URL("../../docs/reference/metrics.md", import.meta.url), "utf8");
  const isDocumented = ({ name }) => new RegExp(`\`${name.replace(/^[a-z]+_/, "")}[\`{]`).test(manual);
  assert.deepEqual(
    FAMILIES.filter((family) => !isDocumented(family)).map(({ name }) => name),
    [],
  );
});
