// What the tests of outside programs share: each way to reach a server, and one story that every client goes through.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import tls from "node:tls";
import { fileURLToPath } from "node:url";
import { makeCertificate } from "../support/certificates.js";
import { Client, eventually } from "../support/client.js";
import { needs } from "../support/needs.js";
import { scratchFolder, scratchPool } from "../support/scratch.js";
import { freePort, launch, MAIN } from "../support/server.js";

/** For a library, which shows that it is there by loading. */
export function needsToRun([program, ...args], what) {
  return needs(spawnSync(program, args).status === 0, what);
}

export function needsAll(...options) {
  return options.find(({ skip }) => skip) ?? {};
}

/** Runs a program that must succeed, and gives what it printed. */
export async function outputOf(command) {
  const { status, stdout, stderr } = await launch(command.map(String)).exited;
  assert.equal(status, 0, `${command.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

// A route is the flags of a server, and the `access` that a client needs to reach it.

export async function overTcp() {
  const port = await freePort();
  return { flags: ["-l", "127.0.0.1", "-p", String(port)], access: { port } };
}

async function withLogin() {
  const { flags, access } = await overTcp();
  const file = path.join(scratchFolder(), "users");
  fs.writeFileSync(file, "grace:cobol\nada:engine\n", { mode: 0o600 });
  return { flags: [...flags, "-S", "-Y", file], access: { ...access, user: "ada", password: "engine" } };
}

export async function overTls() {
  const { flags, access } = await overTcp();
  const { certPath: certificate, keyPath: key } = makeCertificate("localhost");
  return {
    flags: [...flags, "-Z", "-o", `ssl_chain_cert=${certificate},ssl_key=${key}`],
    access: { ...access, authority: certificate },
  };
}

export function overUnixSocket() {
  const socket = path.join(scratchFolder(), "socket");
  return { flags: ["-s", socket], access: { socket } };
}

async function connect({ port, socket: file, authority, user, password }) {
  const address = file ? { path: file } : { port, host: "127.0.0.1" };
  const socket = authority ? tls.connect({ ...address, ca: fs.readFileSync(authority) }) : net.connect(address);
  await once(socket, authority ? "secureConnect" : "connect");
  const client = new Client(socket);
  if (user) assert.equal(await client.set("login", `${user} ${password}`), "STORED");
  assert.match(await client.ask("version"), /^VERSION/);
  return client;
}

/** Like `serve`, which reaches its server by plain TCP only. */
async function serveRoute(t, { flags, access }, pool = scratchPool()) {
  const launched = launch([process.execPath, MAIN, "-e", pool, "--http-port", "0", "-t", "1", ...flags]);
  const kill = () => {
    launched.child.kill("SIGKILL");
    return launched.exited;
  };
  t.after(kill);
  const client = await eventually(() => {
    if (launched.hasExited) throw new Error(`the server exited: ${launched.stderr}`);
    return connect(access).catch((error) => {
      if (!["ECONNREFUSED", "ENOENT"].includes(error.code)) throw error;
    });
  }, "the server answers");
  return { client, kill, pool };
}

/**
 * `store` fills a server, which is killed and started again, and `load` checks what is there. Whatever `store` returns
 * is handed to `load`: the CAS id of an item, from a client that has them. `store` must also make the key "touched"
 * with no expiry, and then touch it for an hour.
 */
export async function survivesKill(t, makeRoute, { store, load }) {
  const route = await makeRoute();
  const { kill, pool } = await serveRoute(t, route);
  const casId = await store(route.access);
  await kill();
  const { client } = await serveRoute(t, route, pool);
  // Few clients can ask how long an item has left.
  const reply = await client.ask("mg touched t");
  assert.ok(Number(reply.match(/^HD t(\d+)$/)?.[1]) <= 3600, reply);
  await load(route.access, casId);
}

/** With another user's password, `store` must fail and leave nothing behind. With its own, the client works as usual. */
export async function logsIn(t, { store, load }, complaint) {
  const route = await withLogin();
  const { client } = await serveRoute(t, route);
  await assert.rejects(store({ ...route.access, password: "cobol" }), complaint);
  const { auth_errors, curr_items } = await client.stats();
  assert.ok(Number(auth_errors) > 0);
  assert.equal(curr_items, "0");
  await load(route.access, await store(route.access));
}

/** The command that runs a script of this folder. Each takes the name of a step, and its options in JSON. */
export function scriptCommand(interpreter, name, step, options) {
  return [interpreter, fileURLToPath(new URL(name, import.meta.url)), step, JSON.stringify(options)];
}

/** The `store` and `load` of such a script. */
export function scripted(interpreter, name, options = {}) {
  const run = (step, more) => outputOf(scriptCommand(interpreter, name, step, { ...options, ...more }));
  return { store: (access) => run("store", access), load: (access, casId) => run("load", { ...access, casId }) };
}
