// One suite for all three transports.
import assert from "node:assert/strict";
import fs from "node:fs";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { freeze } from "../client/direct-kit.js";
import { EXCHANGES } from "../protocol/exchanges.js";
import { eventually } from "../support/client.js";
import { needsLinux } from "../support/needs.js";
import { Random, SEED } from "../support/random.js";
import { Server, serve, TRANSPORTS } from "../support/server.js";

const MIB = 2 ** 20;
const range = (count) => Array.from({ length: count }, (_, nth) => nth);

for (const [transport, options] of TRANSPORTS) {
  describe(transport, options, () => {
    let server;
    before(async () => {
      server = await Server.start(["--transport", transport, "-c", 2000]);
    });
    after(() => server?.stop());

    const stat = async (name) => Number((await server.client.stats())[name]);
    const othersAreGone = () => eventually(async () => (await stat("curr_connections")) === 1, "connections close");

    /** Waits until the server has stopped doing `name`, and returns how much it did since `from`. */
    async function settled(name, from) {
      let last;
      await eventually(async () => {
        const before = await stat(name);
        await sleep(200);
        last = await stat(name);
        return last - before < 100 && last > from;
      }, `${name} settles`);
      return last - from;
    }

    test("is the one in use", async () => {
      assert.equal((await server.client.stats()).transport, transport);
    });

    test("gives the expected replies, whole and in pieces", async () => {
      for (const [name, request, reply] of EXCHANGES) {
        for (const size of [request.length, Math.ceil(request.length / 7)]) {
          assert.equal(await server.client.ask("flush_all"), "OK");
          for (let at = 0; at < request.length; at += size)
            await Promise.all([server.client.send(request.slice(at, at + size)), sleep(1)]);
          assert.equal(await server.client.read(reply.length), reply, name);
        }
      }
    });

    test(`keeps deep pipelines of mixed sizes in order, on many connections at once (seed ${SEED})`, async () => {
      const converse = async (id) => {
        const random = new Random(SEED + id);
        const client = await server.connect();
        const values = range(400).map((nth) =>
          random.bytes(nth % 100 === 50 ? 900_000 : random.pick([0, 10, 300, 9000])),
        );
        client.send(values.map((value) => `set c${id} 0 0 ${value.length}\r\n${value}\r\nget c${id}\r\n`).join(""));
        for (const value of values) {
          const reply = `STORED\r\nVALUE c${id} 0 ${value.length}\r\n${value}\r\nEND\r\n`;
          assert.ok((await client.read(reply.length)) === reply);
        }
        client.close();
      };
      await Promise.all(range(8).map(converse));
    });

    test("serves more connections at one moment than it has receive buffers", async () => {
      const clients = await Promise.all(range(700).map(() => server.connect()));
      await eventually(async () => (await stat("curr_connections")) > 700, "all are accepted");
      server.process.child.kill("SIGSTOP");
      await Promise.all(clients.map((client, id) => client.send(`set m${id} 0 0 9000\r\n${`${id}`.padEnd(9000)}\r\n`)));
      server.process.child.kill("SIGCONT");
      for (const [id, client] of clients.entries()) {
        assert.equal(await client.line(), "STORED");
        assert.equal(await client.get(`m${id}`), `${id}`.padEnd(9000));
        client.close();
      }
      await othersAreGone();
    });

    test("answers all that came before quit, or before the client's end", async () => {
      const value = "v".repeat(500_000);
      await server.client.set("big", value);
      const reply = `VALUE big 0 ${value.length}\r\n${value}\r\nEND\r\n`.repeat(30);
      for (const finish of [(socket) => socket.write("quit\r\ndelete big\r\n"), (socket) => socket.end()]) {
        const client = await server.connect();
        client.socket.cork();
        client.send("get big\r\n".repeat(30));
        finish(client.socket);
        client.socket.uncork();
        assert.ok((await client.rest()) === reply);
      }
      await othersAreGone();
    });

    test("stops reading from a client that does not read, serves the others, and goes on when it does", async () => {
      const value = "v".repeat(100_000);
      await server.client.set("big", value);
      const [bytesBefore, getsBefore] = [await stat("bytes_read"), await stat("cmd_get")];
      const deaf = await server.connect();
      deaf.socket.pause();
      deaf.send("get big\r\n".repeat(1000) + `set pad 0 0 ${value.length} noreply\r\n${value}\r\n`.repeat(300));
      assert.ok((await settled("bytes_read", bytesBefore)) < 5 * MIB);
      assert.ok((await stat("cmd_get")) - getsBefore < 500);
      deaf.socket.resume();
      for (let nth = 0; nth < 1000; nth++) assert.ok((await deaf.items()).get("big").value === value);
      assert.equal(await deaf.ask("delete pad"), "DELETED");
      deaf.close();
    });

    test("sleeps while a client that has ended its requests does not read", needsLinux, async () => {
      const value = "v".repeat(900_000);
      await server.client.set("big", value);
      const client = await server.connect();
      client.socket.pause();
      client.socket.end("get big\r\n".repeat(40));
      const tasks = `/proc/${server.process.child.pid}/task`;
      const isAsleep = (id) => /\) S /.test(fs.readFileSync(`${tasks}/${id}/stat`, "latin1"));
      await settled("cmd_get", 0);
      await eventually(() => fs.readdirSync(tasks).every(isAsleep), "every thread sleeps");
      client.socket.resume();
      assert.equal((await client.rest()).length, 40 * `VALUE big 0 900000\r\n${value}\r\nEND\r\n`.length);
    });

    test("a client that sends without end takes turns with the others", needsLinux, async (t) => {
      await server.client.set("n", "0");
      const [flooder, other] = [await server.connect(), await server.connect()];
      await other.ask("version");
      // Both are waiting in full when the server wakes, the flood first.
      const thaw = await freeze(t, server.process);
      flooder.send(`${"incr n 1 noreply\r\n".repeat(20_000)}get n\r\n`);
      await other.send("gets n\r\n");
      thaw();
      assert.ok(Number((await other.items()).get("n").value) < 10_000);
      assert.equal((await flooder.items()).get("n").value, "20000");
      for (const client of [flooder, other]) client.close();
    });

    test("clients that vanish at any point leave no item, connection or descriptor", needsLinux, async () => {
      await server.client.set("big", "v".repeat(900_000));
      await othersAreGone();
      const descriptors = () => fs.readdirSync(`/proc/${server.process.child.pid}/fd`).length;
      const before = descriptors();
      const requests = ["", "get", `set half 0 0 900000\r\n${"v".repeat(400_000)}`, "get big\r\n".repeat(40)];
      for (const nth of range(120)) {
        const client = await server.connect();
        client.socket.pause();
        await client.send(requests[nth % 4]);
        if (nth % 3 === 0) await sleep(2);
        client.socket[nth % 8 < 4 ? "destroy" : "resetAndDestroy"]();
      }
      await othersAreGone();
      await eventually(() => descriptors() <= before, "descriptors close");
      assert.equal(await server.client.get("half"), undefined);
    });

    test("stops cleanly with clients in every state", async (t) => {
      const own = await serve(t, ["--transport", transport, "-t", 2]);
      await own.client.set("big", "v".repeat(900_000));
      for (const request of ["", "set half 0 0 10\r\nabc", "get big\r\n".repeat(100)]) {
        const client = await own.connect();
        client.socket.pause();
        await client.send(request);
        t.after(() => client.close());
      }
      assert.equal(await own.stop("SIGTERM"), 0);
    });
  });
}

test("a run of pipelined writes gives up the lock however it ends", async (t) => {
  const server = await serve(t, ["-t", 2]);
  // Connections go to the threads in turn.
  const [writer, other] = [await server.connect(), await server.connect()];
  for (const [ending, rest] of [
    ["get none\r\n", ""],
    ["set b 0 0 1\r\n", "v\r\n"],
    ["set b 0 bad 1\r\nv\r\n", ""],
    ["ms b 1 MX\r\nv\r\n", ""],
  ]) {
    assert.equal(await writer.ask(`set a 0 0 1\r\nv\r\n${ending}`.slice(0, -2)), "STORED");
    assert.equal(await other.set("c", ending), "STORED");
    await writer.send(`${rest}mn\r\n`);
    await writer.readThrough("MN\r\n");
  }
});

test("auto falls back to epoll where io_uring is refused, and says why", needsLinux, async (t) => {
  const command = [process.execPath, "--import", new URL("../support/deny-io-uring.js", import.meta.url).href];
  const server = await serve(t, [], { command });
  assert.equal((await server.client.stats()).transport, "epoll");
  await server.logged(/using epoll, because io_uring is not available \(io_uring_setup: EPERM\)/);
  await assert.rejects(Server.start(["--transport", "io_uring"], { command }), /EPERM\); use --transport auto\n$/);
});
