// Habits of Linux that the server has to allow for.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { checkSyscall, libc } from "../../dist/base/libc.js";
import { Counters } from "../../dist/metrics/counters.js";
import { Acceptor } from "../../dist/server/net/acceptor.js";
import { listenOn } from "../../dist/server/net/listen.js";
import { ServerLiveness } from "../../dist/store/sync/server-liveness.js";
import { Client, eventually } from "../support/client.js";
import { needsLinux } from "../support/needs.js";
import { freePort, serve, TRANSPORTS } from "../support/server.js";

const getsockopt = libc.func("int getsockopt(int, int, int, void*, void*)");
const shutdown = libc.func("int shutdown(int, int)");
const NO_DELAY = [6, 1];
const KEEP_ALIVE = [1, 9];
const SHUT_RD = 0;

function isLinuxFrom(major, minor) {
  const [ourMajor, ourMinor] = os.release().split(".").map(Number);
  return process.platform === "linux" && (ourMajor - major || ourMinor - minor) >= 0;
}

function optionOf(fd, [level, name]) {
  const value = new Int32Array(1);
  checkSyscall("getsockopt", getsockopt(fd, level, name, value, Int32Array.of(value.byteLength)));
  return value[0];
}

async function listen() {
  const [listener] = await listenOn([{ host: "127.0.0.1", port: await freePort() }], "-p", 16);
  return listener;
}

/** Gathers the descriptors and the failures that an acceptor gives. */
function accept(t, listener) {
  const [fds, failures] = [[], []];
  const events = { connection: () => {}, failure: (errno) => failures.push(errno) };
  Acceptor.configure(listener.fd);
  const setup = { listeners: [listener], connectionsMax: 10, pipes: [undefined] };
  const acceptor = new Acceptor(setup, new Counters(Counters.share(1), 0), events);
  t.after(() => {
    for (const fd of [listener.fd, ...fds]) fs.closeSync(fd);
  });
  return { fds, failures, turn: () => acceptor.acceptWaiting(listener, fds) };
}

test("a connection has no delay and is kept alive, even one that came as the port opened", needsLinux, async (t) => {
  const listener = await listen();
  const early = await Client.connect(listener.address.port);
  t.after(() => early.close());
  const { fds, turn } = accept(t, listener);
  await eventually(() => turn() && fds.length === 1, "the first is accepted");
  const late = await Client.connect(listener.address.port);
  t.after(() => late.close());
  await eventually(() => turn() && fds.length === 2, "the second is accepted");
  assert.deepEqual(
    fds.flatMap((fd) => [optionOf(fd, NO_DELAY), optionOf(fd, KEEP_ALIVE)]),
    [1, 1, 1, 1],
  );
});

test("a listener on which every accept fails is reported, and not tried for ever", needsLinux, async (t) => {
  const listener = await listen();
  const { failures, turn } = accept(t, listener);
  checkSyscall("shutdown", shutdown(listener.fd, SHUT_RD));
  assert.equal(turn(), false);
  assert.deepEqual(failures, [os.constants.errno.EINVAL]);
});

const needsQuietWaits = isLinuxFrom(6, 15) ? new Map(TRANSPORTS).get("io_uring") : { skip: "needs Linux 6.15" };

test("idle workers on io_uring do not count as waiting for a disk", needsQuietWaits, async (t) => {
  const threads = 6;
  const server = await serve(t, ["--transport", "io_uring", "-t", threads]);
  const tasks = `/proc/${server.process.child.pid}/task`;
  const isAsleep = (id) => /\) S /.test(fs.readFileSync(`${tasks}/${id}/stat`, "latin1"));
  const blocked = () => Number(fs.readFileSync("/proc/stat", "latin1").match(/^procs_blocked (\d+)/m)[1]);
  await eventually(() => fs.readdirSync(tasks).every(isAsleep) && blocked() < threads / 2, "they sleep, unblocked");
});

const canReap = isLinuxFrom(5, 15) && spawnSync("chrt", ["--fifo", "1", "true"]).status === 0;
const needsReaping = { skip: !canReap && "needs Linux 5.15 and real-time priority" };

test("a server is marked dead even if its memory is reaped before it has ended", needsReaping, async (t) => {
  const server = await serve(t);
  const pid = String(server.process.child.pid);
  const isAlive = () => new ServerLiveness(Uint8Array.from(fs.readFileSync(`${server.pool}.versions`)).buffer).isAlive;
  assert.equal(isAlive(), true);
  // On one core with a reaper of real-time priority, the server gets to end only after the reaper has.
  const [, core] = fs.readFileSync("/proc/self/status", "latin1").match(/^Cpus_allowed_list:\s+(\d+)/m);
  execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", core, pid]);
  const reap = fileURLToPath(new URL("../support/reap.js", import.meta.url));
  execFileSync("taskset", ["--cpu-list", core, "chrt", "--fifo", "1", process.execPath, reap, pid]);
  await server.process.exited;
  assert.equal(isAlive(), false);
});
