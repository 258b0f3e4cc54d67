import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { makeCertificate } from "../support/certificates.js";
import { eventually } from "../support/client.js";
import { needsMemcached, startMemcached } from "../support/memcached.js";
import { needs, needsProgram } from "../support/needs.js";
import { scratchFile, scratchFolder, scratchPool } from "../support/scratch.js";
import { freePort, launch, MAIN, serve } from "../support/server.js";
import { fails, open, PATIENCE_MS } from "./kit.js";

const ADA = { username: "ada", password: "correct hörse" };
const USERS = "ada:correct hörse\n";
const LARGE = Buffer.alloc(700_000, "0123456789abc");
// Debian puts it where only root's path looks.
const NUTCRACKER = "/usr/sbin/nutcracker";

/** Connects as soon as the program listens. */
async function openAfter(t, command, options) {
  const program = launch(command.map(String));
  t.after(() => program.child.kill("SIGKILL"));
  return eventually(() => {
    assert.ok(!program.hasExited, program.stderr);
    return open(t, options).catch(() => undefined);
  }, "it serves");
}

const stillcached = (...flags) => [process.execPath, MAIN, "-e", scratchPool(), "--http-port", 0, "-t", 1, ...flags];

async function assertWorks(cache) {
  await Promise.all([cache.set("small", "v"), cache.set("large", LARGE)]);
  const values = await Promise.all(["large", "small", "large"].map((key) => cache.get(key)));
  assert.deepEqual(values, [LARGE, Buffer.from("v"), LARGE]);
}

for (const [name, options, start] of [
  ["stillcached", {}, async (t, flags) => (await serve(t, flags)).port],
  ["memcached", needsMemcached, startMemcached],
]) {
  test(`${name}: it logs in, with the right password only`, options, async (t) => {
    // memcached ends a password at its first space.
    const port = await start(t, ["-Y", scratchFile("ada:hörse\n")]);
    await assertWorks(await open(t, { port, ...ADA, password: "hörse" }));
    await fails(connect({ port, timeout: PATIENCE_MS }), "LOGIN_FAILED", { message: /wants a username/ });
    await fails(connect({ port, ...ADA, password: "wrong", timeout: PATIENCE_MS }), "LOGIN_FAILED", {
      message: /authentication failure$/,
    });
  });

  test(`${name}: a server without logins is not sent the password`, options, async (t) => {
    const cache = await open(t, { port: await start(t, []), ...ADA });
    assert.equal((await cache.stats()).cmd_set, "0");
  });

  test(`${name}: at its limit of connections, connect fails, and the others go on`, options, async (t) => {
    const port = await start(t, ["-c", "40", "-t", "1"]);
    const first = await open(t, { port });
    const fill = async () => {
      for (let i = 0; i < 50; i++) await open(t, { port });
    };
    await fails(fill(), "CONNECTION_FAILED");
    await assertWorks(first);
  });
}

test("it logs in again after a restart, and says so if the password has changed", async (t) => {
  const users = scratchFile(USERS);
  let server = await serve(t, ["-Y", users]);
  const cache = await open(t, { port: server.port, ...ADA });
  const restartWith = async (content) => {
    await server.stop();
    fs.writeFileSync(users, content);
    server = await serve(t, server.flags, server);
  };
  await cache.set("k", "v");
  await restartWith("ada:other\n");
  await fails(cache.set("k", "lost"), "LOGIN_FAILED");
  await restartWith(USERS);
  assert.equal(String(await cache.get("k")), "v");
});

test("it works over a Unix socket", async (t) => {
  const socket = path.join(scratchFolder(), "socket");
  await assertWorks(await openAfter(t, stillcached("-s", socket), { path: socket }));
});

test("it works over TLS, and checks the server's certificate", needsProgram("openssl"), async (t) => {
  const [authority, port] = [makeCertificate("authority"), await freePort()];
  const [server, { cert, key }] = ["server", "client"].map((name) => makeCertificate(name, authority));
  const files = `ssl_chain_cert=${server.certPath},ssl_key=${server.keyPath},ssl_ca_cert=${authority.certPath}`;
  const command = stillcached("-p", port, "-Y", scratchFile(USERS), "-Z", "-o", `${files},ssl_verify_mode=2`);
  const tls = { ca: authority.cert, cert, key };
  await assertWorks(await openAfter(t, command, { port, tls, ...ADA }));
  await assertWorks(await open(t, { host: "localhost", port, tls, ...ADA }));
  const attempt = (tls) => connect({ port, tls, timeout: PATIENCE_MS, ...ADA });
  await fails(attempt(true), "CONNECTION_FAILED", { message: /certificate/ });
  await fails(attempt({ ...tls, servername: "other.invalid" }), "CONNECTION_FAILED", { message: /altnames/ });
  await fails(attempt({ ca: authority.cert }), "CONNECTION_FAILED");
  await fails(attempt(false), "CONNECTION_FAILED");
});

test("it works through twemproxy", needs(fs.existsSync(NUTCRACKER), "the program nutcracker"), async (t) => {
  const [servers, port, statsPort] = [[await serve(t), await serve(t)], await freePort(), await freePort()];
  const shards = servers.map((server) => `    - 127.0.0.1:${server.port}:1\n`).join("");
  const file = scratchFile(`cache:\n  listen: 127.0.0.1:${port}\n  hash: murmur\n  servers:\n${shards}`);
  const command = [NUTCRACKER, "-c", file, "-o", `${file}.log`, "-a", "127.0.0.1", "-s", statsPort];
  const cache = await openAfter(t, command, { port });
  await assertWorks(cache);
  const keys = Array.from({ length: 2500 }, (_, i) => `${i}`);
  await Promise.all(keys.map((key) => cache.add(key, key, { ttl: 1000 })));
  assert.deepEqual(await cache.getMany(keys), new Map(keys.map((key) => [key, Buffer.from(key)])));
  assert.equal(await cache.cas("1", "41", (await cache.gets("1")).casId), true);
  assert.deepEqual([await cache.incr("1"), await cache.touch("1", 0), await cache.delete("1")], [42n, true, true]);
});
