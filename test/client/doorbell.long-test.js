// Every default server has a doorbell. It must cost nothing until it rings, and never the start, the cache or a login.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { test } from "node:test";
import { ownDescriptors } from "../../dist/server/process/limits.js";
import { eventually } from "../support/client.js";
import { needs } from "../support/needs.js";
import { publicCopy } from "../support/public-copy.js";
import { scratchFile, scratchFolder, scratchPool } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { count, text } from "./direct-kit.js";
import { open } from "./kit.js";

const isRoot = process.getuid() === 0;
/** Root would ignore a folder's mode, and raise its own limits. */
const UNPRIVILEGED = isRoot ? ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] : [];
const STARTING = /starting the thread for mailboxes/;

const doorbellOf = ({ pool }) => `${pool}.doorbell`;
const openDirect = (t, { port, pool }) => open(t, { port, pool });
const withDescriptors = (limit) => ({ command: ["prlimit", `--nofile=${limit}`, ...UNPRIVILEGED, process.execPath] });

/** Each thread that runs JavaScript has one. */
function eventLoopsOf({ process: { child } }) {
  const folder = `/proc/${child.pid}/fd`;
  return fs.readdirSync(folder).filter((fd) => fs.readlinkSync(`${folder}/${fd}`).includes("eventpoll")).length;
}

/** Whether a write, which must succeed either way, went by a mailbox. On a busy machine it may outlast its lease. */
async function writesByMailbox(server, cache) {
  const staged = async () => (await count(server, "mailbox_requests")) + (await count(server, "mailbox_late_writes"));
  const before = await staged();
  await cache.set("key", "value");
  assert.deepEqual([text(cache.getSync("key")), await server.client.get("key")], ["value", "value"]);
  return (await staged()) > before;
}

async function assertDoesWithout(t, server, reason) {
  assert.equal(await writesByMailbox(server, await openDirect(t, server)), false);
  assert.match((await server.logged(/^offering no mailboxes/)).msg, reason);
  assert.equal(await server.stop("SIGTERM"), 0);
}

test("the thread for mailboxes starts at the first connection, once, and serves all who connected meanwhile", async (t) => {
  const server = await serve(t);
  await server.client.set("key", "old");
  const before = eventLoopsOf(server);
  const caches = await Promise.all([0, 1, 2].map(() => openDirect(t, server)));
  caches.push(await openDirect(t, server));
  await eventually(async () => (await count(server, "curr_mailboxes")) === 4, "each has a mailbox");
  assert.equal(eventLoopsOf(server), before + 1);
  for (const cache of caches) assert.equal(await writesByMailbox(server, cache), true);
  assert.equal(await server.stop("SIGTERM"), 0);
  assert.equal(server.log.filter(({ msg }) => STARTING.test(msg)).length, 1);
});

test("a thread that starts late joins a full pool and its log", async (t) => {
  const server = await serve(t, ["-m", 2, "--durability", "power"]);
  const sets = Array.from({ length: 8000 }, (_, nth) => `ms old:${nth} 500 q\r\n${"v".repeat(500)}\r\n`);
  assert.equal(await server.client.ask(`${sets.join("")}mn`), "MN");
  assert.ok((await count(server, "evictions")) > 0);
  const cache = await openDirect(t, server);
  const keys = Array.from({ length: 100 }, (_, nth) => `new:${nth}`);
  for (const key of keys) await cache.set(key, key.padEnd(500));
  assert.ok((await count(server, "mailbox_requests")) > 0);
  await server.stop();
  const next = await serve(t, server.flags, server);
  for (const key of keys) assert.equal(await next.client.get(key), key.padEnd(500));
});

test("a stop is clean whether it comes before the first ring, with it, or while the thread starts", async (t) => {
  const pool = scratchPool();
  const ring = (server) => net.connect(doorbellOf(server)).on("error", () => {});
  for (const [nth, prelude] of [
    () => {},
    (server) => once(ring(server), "connect"),
    (server) => ring(server) && server.logged(STARTING),
  ].entries()) {
    const server = await serve(t, [], { pool });
    assert.equal((await server.client.stats()).last_start, nth === 0 ? "created" : "clean");
    await prelude(server);
    assert.equal(await server.stop("SIGTERM"), 0);
    assert.deepEqual(fs.readdirSync(path.dirname(pool)).sort(), [
      "cache.pool",
      "cache.pool.access",
      "cache.pool.versions",
    ]);
  }
});

test("a killed server's doorbell is taken over, and the mailbox that it left goes", async (t) => {
  const server = await serve(t);
  const socket = net.connect(doorbellOf(server)).on("error", () => {});
  const leftover = `${server.pool}.mailbox-${JSON.parse((await once(socket, "data"))[0]).id}`;
  await server.stop();
  assert.equal(fs.existsSync(leftover), true);
  const next = await serve(t, [], server);
  assert.deepEqual([await writesByMailbox(next, await openDirect(t, next)), fs.existsSync(leftover)], [true, false]);
});

test("-a opens the doorbell and the mailboxes only to those who may read the pool", async (t) => {
  const pool = scratchPool();
  const flags = ["-a", 777, "-Y", scratchFile("ada:secret\n")];
  for (const [poolMode, expected] of [
    [undefined, [0o700, 0o600]],
    [0o640, [0o770, 0o660]],
    [0o644, [0o777, 0o666]],
  ]) {
    if (poolMode !== undefined) fs.chmodSync(pool, poolMode);
    const server = await serve(t, flags, { pool });
    const { id } = JSON.parse(
      (
        await once(
          net.connect(doorbellOf(server)).on("error", () => {}),
          "data",
        )
      )[0],
    );
    const modes = [doorbellOf(server), `${pool}.mailbox-${id}`].map((file) => fs.statSync(file).mode & 0o777);
    assert.deepEqual(modes, expected);
    await server.stop("SIGTERM");
  }
});

test("it does without where the pool's name is too long for a socket", async (t) => {
  const server = await serve(t, [], { pool: path.join(scratchFolder(), "n".repeat(200)) });
  await assertDoesWithout(t, server, /longer than 107 bytes/);
});

test("it does without where the folder takes no new name", async (t) => {
  const first = await serve(t);
  await first.stop("SIGTERM");
  const folder = path.dirname(first.pool);
  fs.chmodSync(folder, 0o555);
  t.after(() => fs.chmodSync(folder, 0o700));
  const server = await serve(t, [], { pool: first.pool, command: [...UNPRIVILEGED, process.execPath] });
  await assertDoesWithout(t, server, /permission denied|EACCES/);
});

test("it does without, and leaves alone, whatever else has the doorbell's name, as may be in /dev/shm", async (t) => {
  const listen = (name) => {
    const other = net.createServer((socket) => socket.destroy()).listen(name);
    t.after(() => other.close());
    return once(other, "listening");
  };
  for (const [make, reason] of [
    [(name) => fs.writeFileSync(name, "precious"), /another kind of file/],
    [(name) => fs.symlinkSync("elsewhere", name), /another kind of file/],
    [listen, /it is in use/],
  ]) {
    const pool = scratchPool();
    await make(doorbellOf({ pool }));
    const { ino } = fs.lstatSync(doorbellOf({ pool }));
    await assertDoesWithout(t, await serve(t, [], { pool }), reason);
    assert.equal(fs.lstatSync(doorbellOf({ pool })).ino, ino);
  }
});

test("mailboxes get only the descriptors that -c leaves", async (t) => {
  const taken = 50 + ownDescriptors(2);
  await assertDoesWithout(t, await serve(t, ["-c", 50], withDescriptors(taken)), /ulimit -n/);
  const server = await serve(t, ["-c", 50], withDescriptors(taken + 1));
  const [first, second] = [await openDirect(t, server), await openDirect(t, server)];
  assert.deepEqual([await writesByMailbox(server, first), await writesByMailbox(server, second)], [true, false]);
});

test("a thread that finds no descriptors costs the mailboxes, and not the server", async (t) => {
  for (const spare of [1, 3, 6]) {
    const server = await serve(t);
    const { pid } = server.process.child;
    const limit = (soft) => execFileSync("prlimit", [`--nofile=${soft}:`, `--pid=${pid}`]);
    limit(fs.readdirSync(`/proc/${pid}/fd`).length + spare);
    const socket = net.connect(doorbellOf(server)).on("error", () => {});
    await eventually(() => socket.destroyed, "the ring is turned away");
    limit(256);
    // How many a thread needs depends on Node's version. One that did start has mailboxes once it has descriptors.
    const hasThread = spare > 3 && (await writesByMailbox(server, await openDirect(t, server)));
    if (hasThread) assert.equal(await server.stop("SIGTERM"), 0);
    else await assertDoesWithout(t, server, /their thread did not start/);
  }
});

test("a server whose files were replaced by another version runs none of that one's code", async (t) => {
  const program = publicCopy(t);
  const server = await serve(t, [], { main: path.join(program, "dist/server/main.js") });
  const manifest = path.join(program, "package.json");
  fs.writeFileSync(manifest, JSON.stringify({ ...JSON.parse(fs.readFileSync(manifest, "utf8")), version: "99.0.0" }));
  await assertDoesWithout(t, server, /version 99\.0\.0 was installed over/);
});

test(
  "with -u the thread starts as the user, in a deep folder too; root's folder has none",
  needs(isRoot, "root"),
  async (t) => {
    const program = publicCopy(t);
    const main = path.join(program, "dist/server/main.js");
    const uid = Number(execFileSync("id", ["-u", "nobody"]));
    const home = path.join(program, "deep".repeat(40));
    fs.mkdirSync(home);
    fs.chownSync(home, uid, -1);
    const server = await serve(t, ["-u", "nobody"], { main, pool: path.join(home, "pool") });
    assert.equal(await writesByMailbox(server, await openDirect(t, server)), true);
    assert.equal(fs.statSync(doorbellOf(server)).uid, uid);
    const inRoots = await serve(t, ["-u", "nobody"], { main, pool: path.join(program, "pool") });
    await assertDoesWithout(t, inRoots, /permission denied|EACCES/);
  },
);
