import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../../dist/client/client.js";
import * as commands from "../../dist/client/commands.js";
import { Connection } from "../../dist/client/connection.js";
import { connect } from "../../dist/client/index.js";
import { settingsOf } from "../../dist/client/settings.js";
import { eventually } from "../support/client.js";
import { freePort, launch, serve } from "../support/server.js";
import { block, fails, listen, mock, open, PATIENCE_MS, proxy, SHORT_MS } from "./kit.js";

const LOST_WRITE = ["CONNECTION_FAILED", { mayHaveWritten: true }];
const CLIENT = new URL("../../dist/client/index.js", import.meta.url);

/** A patient client. Only the calls that are made inside `hastily` have a short time-out. */
async function openHasty(t, port) {
  const settings = { ...settingsOf({ port, timeout: PATIENCE_MS }) };
  const connection = await Connection.open(settings);
  t.after(() => connection.close());
  const hastily = (call) => {
    settings.timeoutMs = SHORT_MS;
    const result = call();
    // The connection reads the time-out at the end of the turn.
    process.nextTick(() => Object.assign(settings, { timeoutMs: PATIENCE_MS }));
    return result;
  };
  return { cache: new Client(connection), connection, hastily };
}

/** Runs a script in a process of its own, which has to end by itself. */
async function outputOf(script) {
  const command = [process.execPath, "--input-type=module", "-e", `import { connect } from "${CLIENT}"; ${script}`];
  const { status, stdout, stderr } = await launch(command, { timeout: PATIENCE_MS }).exited;
  assert.deepEqual([status, stderr], [0, ""]);
  return stdout;
}

test("requests go out without waiting for replies", async (t) => {
  const { port } = await mock(t, ({ socket, received }) => {
    if (received === "get a\r\nget b\r\ndelete c\r\n") socket.write("END\r\nEND\r\nDELETED\r\n");
  });
  const cache = await open(t, { port });
  assert.deepEqual(await Promise.all([cache.get("a"), cache.get("b"), cache.delete("c")]), [
    undefined,
    undefined,
    true,
  ]);
});

test("a write whose reply is lost is not repeated, and a read is", async (t) => {
  let isCutting = false;
  const { port, peers } = await proxy(t, (await serve(t)).port, ({ socket, nth }, chunk) =>
    isCutting && nth === 0 ? socket.destroy() : socket.write(chunk),
  );
  const cache = await open(t, { port });
  await cache.set("n", "0");
  isCutting = true;
  const [, count] = await Promise.all([fails(cache.incr("n"), ...LOST_WRITE), cache.get("n")]);
  assert.deepEqual([String(count), peers[1].received], ["1", "version\r\nget n\r\n"]);
});

test("no kind of write is repeated, nor a read that a later write may have overtaken", async (t) => {
  const { port, peers } = await mock(t, ({ socket, nth, received }) => {
    if (received.endsWith("get last\r\n")) nth === 0 ? socket.destroy() : socket.write("END\r\nEND\r\n");
  });
  const cache = await open(t, { port });
  const lostRead = (call) => fails(call, "CONNECTION_FAILED");
  await Promise.all([
    lostRead(cache.get("flushed")),
    ...[cache.flush(), cache.deletePrefix("p")].map((call) => fails(call, ...LOST_WRITE)),
    cache.get("other"),
    ...[cache.get("k"), cache.getMany(["k", "l"])].map(lostRead),
    ...[
      ...["set", "add", "replace", "append", "prepend"].map((name) => cache[name]("k", "v")),
      ...["incr", "decr", "touch", "getAndTouch"].map((name) => cache[name]("k", 1)),
      ...["delete", "boxDelete"].map((name) => cache[name]("k")),
      cache.cas("k", "v", 1n),
      cache.boxSet("k", { min: [0], max: [0] }),
    ].map((call) => fails(call, ...LOST_WRITE)),
    cache.get("last"),
  ]);
  assert.equal(peers[1].received, "get other\r\nget last\r\n");
});

test("a read that ends every connection is tried twice", async (t) => {
  const { port, peers } = await mock(t, ({ socket }) => socket.destroy());
  await fails((await open(t, { port })).stats(), "CONNECTION_FAILED");
  assert.equal(peers.filter(({ received }) => received === "stats\r\n").length, 2);
});

test("through many cuts, each write happens once, or says that it may not have", async (t) => {
  const server = await serve(t);
  let chunks = 0;
  const { port, peers } = await proxy(t, server.port, ({ socket }, chunk) =>
    ++chunks % 7 === 0 ? socket.end(chunk.subarray(0, chunk.length >> 1)) : socket.write(chunk),
  );
  const cache = await open(t, { port });
  await server.client.set("log", "");
  const [sure, unsure] = [[], []];
  let next = 0;
  const writer = async () => {
    while (next < 3000) {
      const nth = next++;
      await cache.append("log", `${nth},`).then(
        () => sure.push(nth),
        ({ mayHaveWritten }) => mayHaveWritten && unsure.push(nth),
      );
    }
  };
  await Promise.all(Array.from({ length: 20 }, writer));
  const log = (await server.client.get("log")).split(",").slice(0, -1).map(Number);
  assert.ok(peers.length > 3 && unsure.length > 0);
  assert.equal(new Set(log).size, log.length);
  assert.deepEqual(
    log.filter((nth) => !unsure.includes(nth)),
    sure,
  );
});

test("a write that never reached a socket goes out on the next", async (t) => {
  const { port, peers } = await mock(t, ({ socket, nth }) =>
    nth === 0 ? socket.destroy() : socket.write("STORED\r\n"),
  );
  const cache = await open(t, { port });
  // It is more than the kernel takes, so that the next has to wait.
  await Promise.all([fails(cache.set("large", Buffer.alloc(2 ** 26)), ...LOST_WRITE), cache.set("k", "v")]);
  assert.equal(peers[1].received, "set k 0 0 1\r\nv\r\n");
});

test("requests wait for a server that restarts, and each connection is announced", async (t) => {
  const server = await serve(t);
  let connects = 0;
  const connection = await Connection.open(settingsOf({ port: server.port, timeout: PATIENCE_MS }), () => connects++);
  t.after(() => connection.close());
  await connection.send(commands.set("n", "1"));
  await server.stop("SIGKILL");
  await eventually(() => connection.link === undefined, "the client notices");
  const count = connection.send(commands.adjust("incr", "n", 1));
  const second = await serve(t, [], server);
  assert.deepEqual([await count, connects], [2n, 2]);
  const third = await second.restart();
  t.after(() => third.stop());
  await eventually(() => connects === 3, "an idle client reconnects too");
});

test("a reply that comes after its time-out goes to nobody", async (t) => {
  const { port, peers } = await mock(t, ({ socket, nth }) => nth > 0 && socket.write("NOT_FOUND\r\n"));
  const { cache, hastily } = await openHasty(t, port);
  const [write, read] = hastily(() => [cache.delete("a"), cache.get("b")]);
  await Promise.all([fails(write, "TIMEOUT", { mayHaveWritten: true }), fails(read, "TIMEOUT")]);
  peers[0].socket.write("DELETED\r\nEND\r\n");
  assert.deepEqual([await cache.delete("c"), peers[1].received], [false, "delete c\r\n"]);
});

test("a write that times out while the server is away has not happened, and never will", async (t) => {
  const server = await serve(t);
  const { cache, connection, hastily } = await openHasty(t, server.port);
  await server.stop();
  await eventually(() => /ECONNREFUSED/.test(connection.linkError?.message), "the client finds the port closed");
  const write = hastily(() => cache.set("k", "v"));
  await fails(write, "TIMEOUT", { message: /ECONNREFUSED/ });
  await serve(t, [], server);
  assert.equal(await cache.get("k"), undefined);
});

test("a process that was busy reads its replies before it looks at the clock", async (t) => {
  const { port, peers } = await mock(t);
  const { cache, hastily } = await openHasty(t, port);
  const stored = hastily(() => cache.add("k", "v"));
  await new Promise(process.nextTick);
  peers[0].socket.write("STORED\r\n");
  block(2 * SHORT_MS);
  assert.equal(await stored, true);
});

test("connect fails if nobody listens, nobody answers, or something else does", async (t) => {
  await fails(connect({ port: await freePort() }), "CONNECTION_FAILED", { message: /127\.0\.0\.1:\d+.*ECONNREFUSED/ });
  await fails(connect({ port: (await listen(t, () => {})).port, timeout: SHORT_MS }), "TIMEOUT");
  const web = await listen(t, ({ socket }) => socket.write("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await fails(connect({ port: web.port, timeout: PATIENCE_MS }), "BAD_REPLY");
});

test("the defaults are memcached's", () => {
  assert.deepEqual(settingsOf({}).address, { host: "127.0.0.1", port: 11211 });
});

test("the pauses between attempts grow, up to a bound", async (t) => {
  const { port, peers } = await listen(t, ({ socket, nth }) =>
    nth === 0 ? socket.once("data", () => socket.write("VERSION mock\r\n")) : socket.destroy(),
  );
  await open(t, { port });
  const { setTimeout } = globalThis;
  const pauses = [];
  t.mock.method(globalThis, "setTimeout", (callback, ms, ...rest) => {
    const isPause = /reconnect/.test(callback);
    if (isPause) pauses.push(ms);
    return setTimeout(callback, isPause ? 1 : ms, ...rest);
  });
  peers[0].socket.destroy();
  await eventually(() => pauses.length > 12, "it keeps trying");
  assert.ok(pauses[1] <= 10 && pauses.slice(7).every((ms) => ms >= 250 && ms <= 500), String(pauses));
});

test("close lets earlier calls finish, and refuses later ones", async (t) => {
  const { port, client } = await serve(t);
  const cache = await open(t, { port });
  let stored = 0;
  for (let i = 0; i < 10_000; i++) cache.set(`k${i}`, "v").then(() => stored++);
  const closed = cache.close();
  await fails(cache.get("k"), "CLOSED");
  await Promise.all([closed, cache.close()]);
  assert.equal(stored, 10_000);
  await eventually(async () => (await client.stats()).curr_connections === "1", "the socket is closed");
});

test("close ends with the time-out of a request that is never answered", async (t) => {
  const { port, peers } = await mock(t);
  const { cache, hastily } = await openHasty(t, port);
  const read = hastily(() => cache.get("k"));
  await Promise.all([fails(read, "TIMEOUT"), cache.close()]);
  assert.equal(peers.length, 1);
});

test("a process waits for its requests, and not for an idle client", async (t) => {
  const { port } = await mock(t, ({ socket }) => setTimeout(() => socket.write("DELETED\r\n"), 100));
  const opening = `const cache = await connect({ port: ${port}, timeout: 2 ** 30 });`;
  assert.equal(await outputOf(`${opening} await cache.delete("a"); cache.delete("b").then(console.log);`), "true\n");
  assert.equal(await outputOf(`${opening} await cache.close(); console.log("closed");`), "closed\n");
});

test("nor for a client whose server has gone", async (t) => {
  const server = await serve(t);
  const script = `
    const cache = await connect({ port: ${server.port}, timeout: 2 ** 30 });
    process.kill(${server.process.child.pid}, "SIGKILL");
    setTimeout(() => console.log("done"), 300);`;
  assert.equal(await outputOf(script), "done\n");
});

test("a full queue refuses at once, by count or by bytes", async (t) => {
  const { port } = await listen(t, ({ socket }) => socket.once("data", () => socket.write("VERSION mock\r\n")));
  // In a process of its own, since the test runner tracks every promise.
  const script = `
    import { Connection } from "${new URL("connection.js", CLIENT)}";
    import { settingsOf } from "${new URL("settings.js", CLIENT)}";
    import { get, set } from "${new URL("commands.js", CLIENT)}";
    for (const [command, room] of [[get("k"), 1_000_000], [set("k", Buffer.alloc(2 ** 24)), 64]]) {
      const connection = await Connection.open(settingsOf({ port: ${port}, timeout: 2 ** 30 }));
      for (let i = 0; i < room; i++) connection.send(command);
      await connection.send(command).catch((error) => console.log(error.code, error.mayHaveWritten));
    }
    process.exit(0);`;
  assert.equal(await outputOf(script), "QUEUE_FULL false\n".repeat(2));
});
