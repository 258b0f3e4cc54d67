// twemproxy in front of three servers, set up as the manual says.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Client, eventually } from "../support/client.js";
import { scratchFolder } from "../support/scratch.js";
import { freePort, launch, serve } from "../support/server.js";
import { needsToRun } from "./harness.js";

// Debian puts it where only root's path looks.
const NUTCRACKER = fs.existsSync("/usr/sbin/nutcracker") ? "/usr/sbin/nutcracker" : "nutcracker";
const needsTwemproxy = needsToRun([NUTCRACKER, "--version"], "the program nutcracker");

const PAGE = fs.readFileSync(new URL("../../docs/deploy/scale-out.md", import.meta.url), "utf8");
const [, CONFIGURATION] = PAGE.match(/```yaml\n(.*?)```/s);
const KEYS = Array.from({ length: 300 }, (_, i) => `user:${i}`);

async function startCluster(t, configuration = CONFIGURATION) {
  const servers = [await serve(t), await serve(t), await serve(t)];
  const [port, statsPort] = [await freePort(), await freePort()];
  const ports = [port, ...servers.map((server) => server.port)];
  const folder = scratchFolder();
  const [file, pidFile] = ["nutcracker.yml", "pid"].map((name) => path.join(folder, name));
  const ours = configuration
    .replace(/127\.0\.0\.1:\d+/g, () => `127.0.0.1:${ports.shift()}`)
    // A busy machine must not look like a dead server.
    .replace(/ timeout: \d+/, " timeout: 60000");
  assert.deepEqual(ports, []);
  fs.writeFileSync(file, ours);
  const stats = ["-a", "127.0.0.1", "-s", String(statsPort)];
  const proxy = launch([NUTCRACKER, "-c", file, "-p", pidFile, "-o", path.join(folder, "log"), ...stats]);
  t.after(() => proxy.child.kill("SIGKILL"));
  const client = await eventually(() => {
    if (proxy.hasExited) throw new Error(`twemproxy exited: ${proxy.stderr}`);
    return Client.connect(port).catch(() => undefined);
  }, "twemproxy listens");
  return { servers, port, client };
}

/** Stores every key through the proxy, and gives the keys that each server then has. */
async function fill({ client, servers }) {
  for (const key of KEYS) assert.equal(await client.set(key, `old ${key}`), "STORED");
  return Promise.all(servers.map(async (server) => [...(await server.client.gets(KEYS)).keys()]));
}

async function bringBack(t, server) {
  const restarted = await server.restart("SIGKILL");
  t.after(() => restarted.stop());
}

test("behind twemproxy, every key is a hit again when a killed server is back", needsTwemproxy, async (t) => {
  const cluster = await startCluster(t);
  const { client, servers, port } = cluster;
  const shares = await fill(cluster);
  assert.ok(shares.every((share) => share.length > 0));
  assert.deepEqual(shares.flat().sort(), KEYS.toSorted());
  const before = await client.gets(KEYS);
  assert.equal(before.size, KEYS.length);

  await servers[0].stop("SIGKILL");
  const [[away], ...others] = shares;
  for (const key of shares[0]) assert.match(await client.ask(`get ${key}`), /^SERVER_ERROR /);
  assert.equal(await client.set(away, "new"), "SERVER_ERROR Connection refused");
  assert.equal((await client.gets(others.flat())).size, others.flat().length);
  const mixed = await Client.connect(port);
  assert.match(await mixed.ask(`get ${others[0][0]} ${away}`), /^SERVER_ERROR /);

  await bringBack(t, servers[0]);
  assert.deepEqual(await client.gets(KEYS), before);
});

test("with auto_eject_hosts, a server that comes back serves an overwritten value", needsTwemproxy, async (t) => {
  const ejecting = "auto_eject_hosts: true\n  server_retry_timeout: 300";
  const cluster = await startCluster(t, CONFIGURATION.replace("auto_eject_hosts: false", ejecting));
  const { client, servers } = cluster;
  const [[key]] = await fill(cluster);
  await servers[0].stop("SIGKILL");
  await eventually(async () => (await client.set(key, "new")) === "STORED", "another server takes the key");
  await bringBack(t, servers[0]);
  await eventually(async () => (await client.get(key)) === `old ${key}`, "the old value is back");
});

/** A request for each command that the manual names, in an order that makes the replies certain. */
const PASSED = [
  ["set k 0 0 1\r\n1", /^STORED$/],
  ["add k 0 0 1\r\n1", /^NOT_STORED$/],
  ["replace k 0 0 1\r\n2", /^STORED$/],
  ["append k 0 0 1\r\n3", /^STORED$/],
  ["prepend k 0 0 1\r\n1", /^STORED$/],
  ["cas k 0 0 1 999999\r\n1", /^EXISTS$/],
  ["incr k 2", /^125$/],
  ["decr k 1", /^124$/],
  ["touch k 600", /^TOUCHED$/],
  ["delete k", /^DELETED$/],
  ["get k", /^END$/],
  ["gets k", /^END$/],
  ["version", /^VERSION /],
];
const DROPPED = [
  ...["gat 600 k", "gats 600 k", "stats", "flush_all", "verbosity 1", "lru_crawler metadump all"],
  ...["mg k v", "ms k 1\r\n1", "md k", "ma k", "me k", "mn"],
];

test("twemproxy passes the commands that the manual says, and hangs up on the others", needsTwemproxy, async (t) => {
  const { client, port } = await startCluster(t);
  const named = (heading) => PAGE.match(new RegExp(`^\\| ${heading} \\|.*`, "m"))[0].match(/(?<=`)\w+(?=`)/g);
  const commandOf = (request) => request.split(" ")[0];
  assert.deepEqual(named("Passed").sort(), PASSED.map(([request]) => commandOf(request)).sort());
  assert.deepEqual(named("Not passed").sort(), DROPPED.map(commandOf).sort());

  for (const [request, reply] of PASSED) assert.match(await client.ask(request), reply);
  const binaryNoop = "\x80\x0a".padEnd(24, "\0");
  for (const request of [...DROPPED, "set k 0 -1 1\r\n1", binaryNoop]) {
    const doomed = await Client.connect(port);
    doomed.send(`${request}\r\n`);
    assert.equal(await doomed.rest(), "", request);
  }
});
