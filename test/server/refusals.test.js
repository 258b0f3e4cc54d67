// A failed start is one line with a cause and a remedy, and changes no file.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { test } from "node:test";
import { HeaderField } from "../../dist/pmem/header.js";
import { Region } from "../../dist/pmem/layout.js";
import { freeze } from "../client/direct-kit.js";
import { needs } from "../support/needs.js";
import { patchFile, scratchFolder, scratchPool, snapshot } from "../support/scratch.js";
import { freePort, launch, MAIN, Server, serve } from "../support/server.js";

async function expectRefusal(pool, flags, message, wrapper = []) {
  const folder = path.dirname(pool);
  const look = () => fs.existsSync(folder) && snapshot(folder);
  const before = look();
  const own = ["-e", pool, "-p", await freePort(), "--http-port", 0, ...flags].map(String);
  const { status, stdout, stderr } = await launch([...wrapper, process.execPath, MAIN, ...own], { timeout: 60_000 })
    .exited;
  assert.match(stderr, /^stillcached: [^\n]+; [^\n]+\n$/);
  assert.match(stderr, message);
  assert.deepEqual([status, stdout, look()], [1, "", before]);
}

const stopped = await Server.start(["-m", 4]);
await stopped.client.set("key", "value");
await stopped.stop("SIGTERM");

function copyOfPool() {
  const pool = scratchPool();
  fs.copyFileSync(stopped.pool, pool);
  return pool;
}

const BAD_FILES = {
  foreign: [(pool) => fs.writeFileSync(pool, "Dear diary,\n"), /is not a stillcached pool/],
  "all zeros": [(pool) => fs.writeFileSync(pool, Buffer.alloc(4 << 20)), /is not a stillcached pool/],
  truncated: [(pool) => fs.truncateSync(pool, 1 << 20), /truncated from 4194304 to 1048576 bytes/],
  "cut within its header": [(pool) => fs.truncateSync(pool, 20), /truncated/],
  newer: [(pool) => patchFile(pool, HeaderField.version, [9, 0, 0, 0, 0xff]), /has format 9, which is newer/],
  "damaged in its version": [(pool) => patchFile(pool, HeaderField.version, [9]), /header fails its checksum/],
  "damaged in its header": [(pool) => patchFile(pool, HeaderField.indexName, "x"), /header fails its checksum/],
  "damaged in its state": [(pool) => patchFile(pool, Region.state, "x"), /neither clean nor open/],
  "damaged in its intents": [(pool) => patchFile(pool, Region.intents, Buffer.alloc(512)), /intent records/],
};

for (const [name, [spoil, message]] of Object.entries(BAD_FILES)) {
  test(`a file that is ${name}`, async () => {
    const pool = copyOfPool();
    spoil(pool);
    await expectRefusal(pool, [], message);
  });
}

test("a log whose pool is missing or empty, in either mode, until the log is deleted too", async (t) => {
  const power = ["--durability", "power"];
  const server = await serve(t, ["-m", 2, ...power]);
  const { pool } = server;
  await server.client.set("key", "value");
  await server.stop();
  fs.truncateSync(pool, 0);
  await expectRefusal(pool, power, /missing or empty, but its log is there; .* delete .*log\.0" and .*log\.1"/);
  fs.rmSync(pool);
  for (const flags of [power, []]) await expectRefusal(pool, flags, /but its log is there/);
  for (const slot of [0, 1]) fs.rmSync(`${pool}.log.${slot}`);
  assert.equal((await (await serve(t, power, { pool })).client.stats()).last_start, "created");
});

test("a pool in use", async (t) => {
  const server = await serve(t, ["-m", 2]);
  // A running server notes the time in its pool.
  const resume = await freeze(t, server.process);
  await expectRefusal(server.pool, [], /is in use by another process/);
  resume();
  assert.equal(await server.client.set("still", "here"), "STORED");
});

test("a pool that was deleted under a running server", async (t) => {
  const server = await serve(t, ["-m", 2]);
  fs.rmSync(server.pool);
  await assert.rejects(serve(t, [], { pool: server.pool }), /is in use by another process/);
});

test("of two servers that create one pool at once, one is refused", async (t) => {
  const pool = scratchPool();
  const ports = [await freePort(), await freePort()];
  const results = await Promise.allSettled(ports.map((port) => serve(t, [], { pool, port })));
  assert.deepEqual(results.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
  assert.match(results.find(({ reason }) => reason).reason.message, /is in use/);
});

test("a pool with another index", () =>
  expectRefusal(copyOfPool(), ["--index", "cceh"], /has the index "canrt", but --index asks for cceh/));

test("a path that cannot be a pool", async () => {
  await expectRefusal(path.join(scratchFolder(), "missing", "a\nb.pool"), [], /a\\nb.pool": no such file or directory/);
  const folder = scratchPool();
  fs.mkdirSync(folder);
  await expectRefusal(folder, [], /is not a regular file/);
});

test("too few descriptors for the threads", () =>
  expectRefusal(scratchPool(), ["-t", 64], /256 open files are too few/, [
    "sh",
    "-c",
    'ulimit -n 256; exec "$@"',
    "sh",
  ]));

test("a limit on file size", () =>
  expectRefusal(scratchPool(), [], /file too large/, ["sh", "-c", 'ulimit -f 1000; exec "$@"', "sh"]));

const canMount =
  (await launch(["sh", "-c", 'unshare -rm mount -t tmpfs none "$0"', scratchFolder()]).exited).status === 0;

test("a full disk", needs(canMount, "a mount namespace"), async () => {
  const pool = scratchPool();
  const onSmallDisk = [
    "unshare",
    "-rm",
    "sh",
    "-c",
    'mount -t tmpfs -o size=8m none "$0" && "$@"; status=$?; ls "$0"; exit $status',
  ];
  await expectRefusal(pool, [], /needs 64 MiB and the disk has 8 MiB free/, [...onSmallDisk, path.dirname(pool)]);
});

test("a busy port, for the cache or for HTTP", async (t) => {
  const port = await freePort();
  const occupant = net.createServer().listen(port, "127.0.0.1");
  await once(occupant, "listening");
  t.after(() => occupant.close());
  await expectRefusal(copyOfPool(), ["-p", port], new RegExp(`127.0.0.1:${port}: the port is in use.* -p\n`));
  await expectRefusal(scratchPool(), ["--http-port", port], /the port is in use.* --http-port\n/);
});

const BAD_FLAGS = [
  [["-o", "modern,ext_path=/disk/file:1G"], /-o ext_path is not served: .*; leave it out/],
  [["-o", "drop_privileges"], /-o drop_privileges is not served: .*seccomp/],
  [["--memory=5"], /unknown flag "--memory"/],
  [["-m "], /-m needs a value/],
  [["--colour"], /unknown flag "--colour"/],
  [["11211"], /unexpected argument "11211"/],
  [["-p"], /-p needs a value/],
  [["-e", "-v"], /-e needs a value/],
  [["--disable-evictions=no"], /takes no value/],
  [["-p", "70000"], /-p cannot be "70000"; give a whole number from 1 to 65535/],
  [["-m", "1g"], /-m cannot be "1g"/],
  [["-m", "999999"], /from 2 to 131072/],
  [["-t", "0"], /-t cannot be "0"/],
  [["-I", "2g"], /from 1k to 1024m/],
  [["-I", "33m"], /too large for a pool of 64 MiB; give at most 32m/],
  [["-m", "2040", "-I", "1020m"], /give at most 1016m/],
  [["-l", "a:b:c"], /-l cannot be "a:b:c"/],
  [["-o", "lock_reads,x"], /-o has no option "x"/],
  [["--index", "btree"], /give one of: wort, woart, art-cow, cceh, cceh-cow/],
  [["--transport", "udp"], /auto, io_uring, epoll, net/],
  [["--log-level", "loud\nnext"], /"loud\\nnext"/],
];

test("a wrong flag", async () => {
  for (const [flags, message] of BAD_FLAGS) await expectRefusal(scratchPool(), flags, message);
});
