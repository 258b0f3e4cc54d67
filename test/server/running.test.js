// Flags, logs and stats, on a running server.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { Heartbeats } from "../../dist/metrics/heartbeats.js";
import { Region } from "../../dist/pmem/layout.js";
import { readFlags } from "../../dist/server/config/flags.js";
import { settingsFrom } from "../../dist/server/config/settings.js";
import { Client, eventually } from "../support/client.js";
import { needs, needsProgram } from "../support/needs.js";
import { patchFile, scratchFolder } from "../support/scratch.js";
import { freePort, launch, MAIN, serve } from "../support/server.js";

const settings = (args, environment = {}) =>
  settingsFrom(readFlags(args.split(" ").filter(Boolean), environment), environment);

test("flags are read in each of memcached's spellings, and from the environment", () => {
  for (const args of ["-p 1234", "-p1234", "--port=1234", "--port 1234", "-p 9 -Mp1234"])
    assert.equal(settings(args).port, 1234);
  assert.deepEqual(
    ["2m", "2M", "2048k", "2097152"].map((size) => settings(`-I ${size}`).store.itemMaxBytes),
    Array(4).fill(2 << 20),
  );
  assert.equal(settings("-m 8m").poolBytes, 8 << 20);
  assert.deepEqual(
    settings("-p 0 -l tag[a]:*:7").endpoints.map(({ host, port }) => `${host} ${port}`),
    ["0.0.0.0 7", ":: 7"],
  );
  assert.equal(settings("-vv").verbosity, 2);
  assert.equal(settings("-o lock_reads").store.locksReads, true);
  assert.deepEqual(settings("-l a,b:2 -l ::1 -l notls:[::2]:3 -p 1").endpoints, [
    { host: "a", port: 1, isPlain: false },
    { host: "b", port: 2, isPlain: false },
    { host: "::1", port: 1, isPlain: false },
    { host: "::2", port: 3, isPlain: true },
  ]);
  const environment = {
    STILLCACHED_PORT: "5",
    STILLCACHED_MEMORY_LIMIT: "8\r",
    STILLCACHED_DISABLE_EVICTIONS: "false",
  };
  const { port, poolBytes, store } = settings("-p 6", environment);
  assert.deepEqual([port, poolBytes, store.evicts], [6, 8 << 20, true]);
});

test("-h and -V print and exit, and make no pool", async () => {
  const cwd = scratchFolder();
  const [help, version] = await Promise.all(["-h", "-V"].map((flag) => launch([MAIN, flag], { cwd }).exited));
  assert.match(help.stdout, /-m, --memory-limit MIB/);
  assert.match(version.stdout, /^stillcached \d+\.\d+\.\d+\n$/);
  assert.deepEqual([help.status, version.status, fs.readdirSync(cwd)], [0, 0, []]);
});

test("the first line of the log says where it listens, what it found and how long that took", async (t) => {
  const first = await serve(t, [], { pool: path.join(scratchFolder(), 'odd\n"name') });
  await first.client.set("key", "value");
  const second = await first.restart("SIGKILL");
  t.after(() => second.stop());
  await second.logged(/listening/);
  assert.match(first.log[0].msg, /created ".*odd\\n\\"name" \(64 MiB, canrt\)/);
  assert.match(
    second.log[0].msg,
    new RegExp(`listening on 127.0.0.1:${second.port}.* recovered 1 item from .* in [\\d.]+ ms$`),
  );
  assert.equal(second.log[0].start.pool, first.pool);
});

test("logs can be pretty, and verbosity makes them talk", async (t) => {
  const pretty = await serve(t, ["--log-format", "pretty"]);
  await eventually(
    () => /^\[[\d:.]+\] INFO: stillcached \S+ listening on [^\n{]+\n/.test(pretty.process.stderr),
    "a pretty line",
  );
  const quiet = await serve(t);
  assert.equal(await quiet.client.ask("verbosity 1"), "OK");
  (await quiet.connect()).close();
  await quiet.logged(/^accepted a connection; 2 are open/);
  assert.equal(quiet.log.length, 2);
});

test(
  "by default it listens on loopback alone; -l chooses",
  needs(os.platform() === "linux", "all of 127/8"),
  async (t) => {
    const plain = await serve(t);
    await assert.rejects(Client.connect(plain.port, "127.0.0.2"), /ECONNREFUSED/);
    const port = await freePort();
    await serve(t, ["-l", `localhost,127.0.0.2:${port}`]);
    assert.match(await (await Client.connect(port, "127.0.0.2")).ask("version"), /^VERSION 1.6.45$/);
  },
);

test("-c turns the surplus away, and lets one in when one leaves", async (t) => {
  const server = await serve(t, ["-c", 2]);
  const second = await server.connect();
  assert.equal(await (await server.connect()).rest(), "ERROR Too many open connections\r\n");
  second.close();
  await eventually(async () => (await server.client.stats()).curr_connections === "1", "one leaves");
  assert.equal(await (await server.connect()).set("key", "value"), "STORED");
  assert.equal((await server.client.stats()).rejected_connections, "1");
});

test("-c is lowered to what the limit on open files allows", async (t) => {
  const server = await serve(t, [], { command: ["sh", "-c", 'ulimit -n 100; exec "$@"', "sh", process.execPath] });
  await server.logged(/-c is lowered to 12/);
  assert.equal((await server.client.stats()).max_connections, "12");
});

test("out of descriptors, new connections wait and the old ones are served", needsProgram("prlimit"), async (t) => {
  const server = await serve(t);
  await launch(["prlimit", "--nofile=80", `--pid=${server.process.child.pid}`]).exited;
  const clients = await Promise.all(Array.from({ length: 80 }, () => server.connect()));
  await server.logged(/new connections must wait \(accept: EMFILE\)/);
  assert.equal(await server.client.set("key", "value"), "STORED");
  const last = await server.connect();
  for (const client of clients) client.close();
  assert.equal(await last.get("key"), "value");
});

test("a hang-up is ignored, and a log that nobody reads stops nothing", async (t) => {
  const server = await serve(t, ["-v"]);
  const { child } = server.process;
  child.stderr.pause();
  child.kill("SIGHUP");
  for (let nth = 0; nth < 3000; nth++) {
    const client = await server.connect();
    assert.equal(await client.ask("delete key"), "NOT_FOUND");
    client.close();
  }
  child.kill("SIGTERM");
  assert.deepEqual(await once(child, "exit"), [0, null]);
  child.stderr.resume();
});

test("-I allows larger items, and -M refuses instead of evicting", async (t) => {
  const { client } = await serve(t, ["-m", 16, "-I", "6m", "-M"]);
  const value = "v".repeat(6_000_000);
  const replies = [];
  for (const key of "abc") replies.push(await client.set(key, value));
  assert.deepEqual(replies, ["STORED", "STORED", "SERVER_ERROR out of memory storing object"]);
  assert.equal(await client.ask(`append a 0 0 300000\r\n${"v".repeat(300_000)}`), "NOT_STORED");
  assert.ok((await client.get("a")) === value);
});

test("stats counts what happened, over all threads", async (t) => {
  const server = await serve(t, ["-t", 2, "-o", "lock_reads"]);
  const other = await server.connect();
  await server.client.set("n", "1");
  await other.set("gone", "x");
  await other.gets(["n", "absent", "gone"]);
  for (const request of ["incr n 1", "decr absent 1", "touch n 9", "delete gone", "cas n 0 0 1 0\r\n5"])
    await other.ask(request);
  const expected = {
    pid: server.process.child.pid,
    threads: 2,
    curr_connections: 2,
    cmd_get: 3,
    get_hits: 2,
    get_misses: 1,
    cmd_set: 3,
    incr_hits: 1,
    decr_misses: 1,
    touch_hits: 1,
    delete_hits: 1,
    cas_badval: 1,
    curr_items: 1,
    total_items: 2,
    bytes: 32,
    limit_maxbytes: 64 << 20,
    index: "canrt",
    last_start: "created",
  };
  const stats = await server.client.stats();
  for (const [name, value] of Object.entries(expected)) assert.equal(stats[name], String(value), name);
  assert.match(stats.rusage_user, /^\d+\.\d{6}$/);
});

test("a worker that has stopped beating counts as stuck", () => {
  const heartbeats = new Heartbeats(Heartbeats.share(2));
  for (const worker of [0, 1]) heartbeats.beat(worker);
  assert.deepEqual([heartbeats.stuckWorkers(), heartbeats.stuckWorkers(process.uptime() + 11)], [0, 2]);
});

test("a thread that fails ends the whole process", async (t) => {
  const server = await serve(t, ["-t", 2]);
  await server.client.set("key", "value");
  patchFile(server.pool, Region.indexRoot, [0xff, 0xff, 0xff, 0x7f]);
  server.client.send("set other 0 0 1\r\nx\r\n");
  assert.equal((await server.process.exited).status, 1);
  assert.equal(server.log.at(-1).level, "fatal");
});
