// What operators of memcached, and their charts, expect of a server.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { Client, eventually } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { scratchFile, scratchPool } from "../support/scratch.js";
import { freePort, launch, MAIN, Server, serve } from "../support/server.js";

test("a flag and its value may be one argument, and a long flag may be cut short", async (t) => {
  const server = await serve(t, ["-m 8", "-I 2m", "", "--conn=500", "-o idle_timeout=90,modern", "--verbose=1"]);
  const { maxbytes, item_size_max, maxconns, idle_timeout, verbosity } = await server.client.stats("settings");
  assert.deepEqual([maxbytes, item_size_max, maxconns, idle_timeout, verbosity].map(Number), [
    8 << 20,
    2 << 20,
    500,
    90,
    1,
  ]);
});

test("-l takes a list with semicolons, and both forms of a tag", async (t) => {
  const ports = [await freePort(), await freePort(), await freePort()];
  const list = `127.0.0.1:${ports[0]};tag_a_:127.0.0.1:${ports[1]},tag[b]:127.0.0.1:${ports[2]}`;
  await serve(t, [`-l ${list}`], { port: ports[0] });
  for (const port of ports) assert.equal(await (await Client.connect(port)).ask("mn"), "MN");
});

test("SIGHUP revokes a password on every thread, and a bad file is logged and changes nothing", async (t) => {
  const file = scratchFile("app:before\nother:secret\n");
  const server = await serve(t, ["-Y", file, "-t", 2]);
  const logins = async (password) => {
    const replies = new Set();
    for (let nth = 0; nth < 4; nth++) replies.add(await (await server.connect()).set("auth", `app ${password}`));
    return [...replies];
  };
  const [admitted, refused] = [["STORED"], ["CLIENT_ERROR authentication failure"]];
  const open = await server.connect();
  await open.set("auth", "app before");

  fs.writeFileSync(file, "app\n");
  server.process.child.kill("SIGHUP");
  assert.equal((await server.logged(/^keeping the old passwords, because line 1 .* has no colon/)).level, "error");
  assert.deepEqual(await logins("before"), admitted);

  for (const [nth, [old, password]] of [
    ["before", "second"],
    ["second", "third"],
  ].entries()) {
    fs.writeFileSync(file, `app:${password}\r\n`);
    server.process.child.kill("SIGHUP");
    await eventually(
      () => server.log.filter(({ msg }) => /^read the passwords again/.test(msg)).length > nth,
      "it reloads",
    );
    assert.deepEqual([await logins(old), await logins(password)], [refused, admitted]);
  }
  assert.equal(await open.ask("mn"), "MN");
});

test(
  "while a start resizes its pool, it is alive, not ready, and logs its progress",
  needsProgram("strace"),
  async (t) => {
    const first = await Server.start(["-m", 4]);
    await first.client.set("key", "value");
    await first.stop("SIGTERM");
    const [port, httpPort] = [await freePort(), await freePort()];
    // The new pool's rename is held up, on the main thread, until strace is told to let go.
    const calls = "rename,renameat,renameat2";
    const holdUp = [
      "strace",
      "-o",
      "/dev/null",
      "-e",
      `trace=${calls}`,
      "-e",
      `inject=${calls}:delay_enter=600s:when=1`,
    ];
    const flags = ["-e", first.pool, "-m", 8, "-t", 1, "-p", port, "--http-port", httpPort].map(String);
    const started = launch([...holdUp, process.execPath, MAIN, ...flags]);
    const probe = (route) =>
      fetch(`http://127.0.0.1:${httpPort}${route}`).then(
        async (reply) => `${reply.status} ${await reply.text()}`,
        () => {},
      );

    const line = await eventually(
      () => started.stderr.match(/^.*"starting: copying the items to a new pool, 100%".*$/m),
      "it logs",
    );
    t.after(() => process.kill(JSON.parse(line[0]).pid, "SIGKILL"));
    assert.equal(await probe("/healthz"), "200 ok\n");
    assert.equal(await probe("/readyz"), "503 starting: copying the items to a new pool, 100%\n");

    started.child.kill("SIGKILL");
    await eventually(async () => (await probe("/readyz")) === "200 ok\n", "it is ready");
    assert.match(await probe("/metrics"), /^memcached_current_items 1$/m);
  },
);

const canUnshare = spawnSync("unshare", ["--mount", "true"]).status === 0;

test("-m above the memory of a cgroup gets a warning that gives both", {
  skip: !canUnshare && "needs a mount namespace",
}, async (t) => {
  const limit = `mount -t tmpfs none /sys/fs/cgroup && echo ${6 << 20} > /sys/fs/cgroup/memory.max && exec "$0" "$@"`;
  const command = ["unshare", "--mount", "sh", "-c", limit, process.execPath];
  const warningsOf = async (flags, pool) => {
    const server = await serve(t, flags, { command, pool });
    await server.stop("SIGTERM");
    return server.log.flatMap(({ level, msg }) => (level === "warn" ? msg.split(";")[0] : []));
  };
  const pool = scratchPool();
  assert.deepEqual(await warningsOf(["-m", 4], pool), []);
  // The second start takes the pool's own size.
  for (const flags of [["-m", 8], []])
    assert.deepEqual(await warningsOf(flags, pool), ["-m is 8 MiB, but this cgroup may use only 6 MiB of memory"]);
});
