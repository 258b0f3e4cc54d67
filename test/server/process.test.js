// memcached's flags for the process and its sockets.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { Client, eventually } from "../support/client.js";
import { needs, needsLinux } from "../support/needs.js";
import { publicCopy } from "../support/public-copy.js";
import { scratchFile, scratchFolder, scratchPool } from "../support/scratch.js";
import { freePort, launch, MAIN, SAMPLED_TRANSPORTS, serve } from "../support/server.js";
import { manualClock } from "../support/server-clock.js";

const hasIpv6 = Object.values(os.networkInterfaces())
  .flat()
  .some(({ address }) => address === "::1");
const isRoot = process.getuid() === 0;

async function connectTo(socketPath) {
  const socket = net.connect(socketPath);
  await once(socket, "connect");
  return new Client(socket);
}

for (const [transport, options] of SAMPLED_TRANSPORTS) {
  test(`on ${transport}, -s serves on a Unix socket alone, and takes it back after kill -9`, options, async (t) => {
    const socketPath = path.join(scratchFolder(), "cache socket");
    const port = String(await freePort());
    const command = [MAIN, "-s", socketPath, "-a", "0760", "-p", port, "-t", "1", "--transport", transport];
    const pool = scratchPool();
    const start = async () => {
      const launched = launch([...command, "-e", pool]);
      t.after(() => launched.child.kill("SIGKILL"));
      return [launched, await eventually(() => connectTo(socketPath).catch(() => undefined), "it listens")];
    };
    const [first, client] = await start();
    assert.equal(await client.set("key", "value"), "STORED");
    assert.equal(fs.statSync(socketPath).mode & 0o777, 0o760);
    await assert.rejects(Client.connect(port), /ECONNREFUSED/);
    assert.match((await launch([...command, "-e", scratchPool()]).exited).stderr, /it is in use/);
    assert.match(Object.values(await client.stats("conns"))[0], /^unix:\/.*cache%20socket$/);

    first.child.kill("SIGKILL");
    await first.exited;
    const [second, again] = await start();
    assert.equal(await again.get("key"), "value");
    second.child.kill("SIGTERM");
    assert.deepEqual([(await second.exited).status, fs.existsSync(socketPath)], [0, false]);
  });

  test(`on ${transport}, idle_timeout closes the silent and spares the active`, options, async (t) => {
    const { command, pass } = manualClock();
    const server = await serve(t, ["-o", "idle_timeout=2", "--transport", transport], { command });
    const [silent, halfway] = [await server.connect(), await server.connect()];
    halfway.send("set key 0 0 10\r\nhalf");
    // A count of one connection would prove nothing: it also holds before the other two are accepted.
    const stats = await eventually(async () => {
      pass(500);
      const now = await server.client.stats();
      return now.idle_kicks === "2" && now.curr_connections === "1" && now;
    }, "two are closed");
    assert.deepEqual([await silent.rest(), await halfway.rest(), stats.total_connections], ["", "", "3"]);
  });

  test(`on ${transport}, stats conns shows the connections of every thread`, options, async (t) => {
    const server = await serve(t, ["-t", 2, "-l", "127.0.0.1", "--transport", transport]);
    const other = await server.connect();
    other.send("set key 0 0 10\r\nhalf");
    const states = await eventually(async () => {
      const stats = await server.client.stats("conns");
      const fds = Object.keys(stats).flatMap((name) => name.match(/^(\d+):addr$/)?.[1] ?? []);
      const found = Object.fromEntries(fds.map((fd) => [stats[`${fd}:addr`], stats[`${fd}:state`]]));
      return Object.values(found).includes("conn_nread") && found;
    }, "the half request shows");
    assert.deepEqual(states, {
      [`tcp:127.0.0.1:${server.port}`]: "conn_listening",
      [`tcp:127.0.0.1:${server.client.socket.localPort}`]: "conn_parse_cmd",
      [`tcp:127.0.0.1:${other.socket.localPort}`]: "conn_nread",
    });
  });
}

test("-s never replaces a file that is not a socket", async () => {
  const file = scratchFile("precious");
  const { stderr } = await launch([MAIN, "-s", file, "-e", scratchPool()]).exited;
  assert.match(stderr, /another kind of file is there/);
  assert.equal(fs.readFileSync(file, "utf8"), "precious");
});

test("it listens on IPv6", { skip: !hasIpv6 && "needs ::1" }, async (t) => {
  const { port } = await serve(t, ["-l", "127.0.0.1", "-l", "::1"]);
  const stats = await (await Client.connect(port, "::1")).stats("conns");
  assert.ok(Object.values(stats).includes(`tcp6:[::1]:${port}`));
});

test("-d returns once the server serves, -P names it, and a failed start is told", async (t) => {
  const [port, pidPath] = [await freePort(), path.join(scratchFolder(), "pid")];
  const command = [MAIN, "-d", "-p", String(port), "-P", pidPath, "--http-port", "0", "-e", scratchPool()];
  assert.equal((await launch(command).exited).status, 0);
  const pid = Number(fs.readFileSync(pidPath, "utf8"));
  t.after(() => fs.existsSync(pidPath) && process.kill(pid, "SIGKILL"));
  const client = await Client.connect(port);
  assert.equal((await client.stats()).pid, String(pid));
  const { status, stderr } = await launch(command).exited;
  assert.deepEqual([status, fs.readFileSync(pidPath, "utf8")], [1, `${pid}\n`]);
  assert.match(stderr, /the port is in use/);
  process.kill(pid, "SIGTERM");
  await eventually(() => !fs.existsSync(pidPath), "the pid file goes");
});

const needsDebianFlags = needs(fs.existsSync("/etc/memcached.conf"), "Debian's memcached");

test("the flags of Debian's memcached.conf work, and root becomes its user", needsDebianFlags, async (t) => {
  const lines = fs.readFileSync("/etc/memcached.conf", "utf8").match(/^-.*/gm);
  const program = publicCopy(t);
  const own = path.join(program, "own");
  fs.mkdirSync(own);
  const uid = isRoot ? Number(execFileSync("id", ["-u", "memcache"])) : process.getuid();
  fs.chownSync(own, uid, -1);
  // The first folder is root's alone, as / is. The port and the pid file are the test's, and the last use of a flag counts.
  for (const [cwd, poolOwner] of [
    [program, process.getuid()],
    [own, uid],
  ]) {
    const [port, pidPath] = [await freePort(), path.join(own, "pid")];
    const flags = [...lines.flatMap((line) => line.split(" ")), "-p", port, "-P", pidPath, "--http-port", 0, "-A"];
    const { status, stderr } = await launch([path.join(program, "dist/server/main.js"), ...flags.map(String)], { cwd })
      .exited;
    assert.equal(status, 0, stderr);
    const client = await Client.connect(port);
    const { pid } = await client.stats();
    const threads = fs
      .readdirSync(`/proc/${pid}/task`)
      .map((task) => fs.readFileSync(`/proc/${pid}/task/${task}/status`, "utf8"));
    const reply = await client.set("key", "value");
    client.send("shutdown\r\n");
    await eventually(() => !fs.existsSync(pidPath), "it stops");
    assert.deepEqual([reply, fs.statSync(path.join(cwd, "stillcached.pool")).uid], ["STORED", poolOwner]);
    for (const thread of threads) assert.match(thread, new RegExp(`^Uid:(\\t${uid}){4}$`, "m"));
  }
});

test("with -u, root follows no link of the user's", { skip: !isRoot && "needs root" }, async (t) => {
  const program = publicCopy(t);
  const [home, secret] = ["home", "secret"].map((name) => path.join(program, name));
  for (const folder of [home, secret]) fs.mkdirSync(folder, 0o755);
  fs.chownSync(home, Number(execFileSync("id", ["-u", "nobody"])), -1);
  fs.symlinkSync(secret, path.join(home, "cache"));
  fs.symlinkSync("home/cache", path.join(program, "cache"));
  const flags = ["-u", "nobody", "-p", String(await freePort()), "--http-port", "0", "-e", "cache/pool"];
  const { stderr } = await launch([path.join(program, "dist/server/main.js"), ...flags], { cwd: program }).exited;
  assert.match(stderr, /permission denied/);
  assert.deepEqual(fs.readdirSync(secret), []);
});

test("-P leaves alone what is not an ordinary file", async (t) => {
  const pipe = path.join(scratchFolder(), "pipe");
  execFileSync("mkfifo", [pipe]);
  const server = await serve(t, ["-P", pipe]);
  await server.logged(/not an ordinary file/);
  assert.deepEqual([await server.stop("SIGTERM"), fs.statSync(pipe).isFIFO()], [0, true]);
});

test("-A lets a client stop the server, cleanly", async (t) => {
  const server = await serve(t, ["-A"]);
  assert.equal(await server.client.ask("shutdown now"), "CLIENT_ERROR invalid shutdown mode");
  server.client.send("set key 0 0 1\r\nv\r\nshutdown graceful\r\n");
  assert.equal((await server.process.exited).status, 0);
  const next = await serve(t, [], { pool: server.pool });
  assert.deepEqual([await next.client.get("key"), (await next.client.stats()).last_start], ["v", "clean"]);
});

test("-F, -X and -B refuse what they name, and stats settings says so", async (t) => {
  const server = await serve(t, ["-F", "-X", "-B", "ascii", "-R", 3, "-b", 64, "-C"]);
  const { client } = server;
  await client.set("key", "value");
  for (const request of ["flush_all", "stats cachedump 1 0", "lru_crawler metadump all", "lru_crawler mgdump all"]) {
    assert.match(await client.ask(request), /ERROR .* not allowed$/);
  }
  assert.equal(await client.get("key"), "value");
  assert.equal(await (await server.connect()).ask("\x80\x0a".padEnd(24, "\0")), "ERROR");
  const expected = { flush_enabled: "no", dump_enabled: "no", cas_enabled: "no", binding_protocol: "ascii" };
  const settings = await client.stats("settings");
  assert.deepEqual(
    { ...settings, ...expected, reqs_per_event: "3", tcp_backlog: "64", maxbytes: "67108864" },
    settings,
  );
});

test("flags that tune memcached's internals cost one line of the log", async (t) => {
  const server = await serve(t, ["-U", 0, "-f", 1.1, "-n", 64, "-L", "-o", "modern,hashpower=20,no_lru_crawler"]);
  await server.logged(/have no effect: -U, -f, -n, -L, -o modern, -o hashpower, -o no_lru_crawler$/);
  assert.equal(server.log.filter(({ msg }) => /no effect/.test(msg)).length, 1);
});

test("-k locks the pool, or says why not", needsLinux, async (t) => {
  const server = await serve(t, ["-k", "-m", 2]);
  const [, lockedKib] = fs.readFileSync(`/proc/${server.process.child.pid}/status`, "utf8").match(/VmLck:\s+(\d+)/);
  if (lockedKib < 2048) await server.logged(/-k cannot lock the pool/);
});
