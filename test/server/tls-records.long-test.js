// TLS clients that split, damage or withhold their records, on each transport.
import assert from "node:assert/strict";
import { once } from "node:events";
import { describe, test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { makeCertificate } from "../support/certificates.js";
import { Client, eventually } from "../support/client.js";
import { MIB } from "../support/memory-pool.js";
import { needsProgram } from "../support/needs.js";
import { launch, TRANSPORTS } from "../support/server.js";
import { serveTls } from "../support/tls.js";

const VALUE = "v".repeat(1_000_000);
const VALUE_REPLY = `VALUE key 0 ${VALUE.length}\r\n${VALUE}\r\nEND\r\n`;
/** More than a socket takes in one send. */
const HUGE_VALUE = VALUE.repeat(6);
const RECORD_HEADER_BYTES = 5;
const ALERT = 21;
/** In TLS 1.2 a record's type is not encrypted. */
const TLS_12 = { maxVersion: "TLSv1.2" };

function lastRecordType({ received }) {
  const bytes = Buffer.concat(received);
  let type;
  for (let at = 0; at < bytes.length; at += RECORD_HEADER_BYTES + bytes.readUInt16BE(at + 3)) type = bytes[at];
  return type;
}

function statsReach({ client }, expected) {
  const isReached = (stats) => Object.entries(expected).every(([name, value]) => stats[name] === String(value));
  return eventually(async () => isReached(await client.stats()), JSON.stringify(expected));
}

for (const [transport, { skip }] of TRANSPORTS) {
  describe(`TLS records on ${transport}`, { skip: skip || needsProgram("openssl").skip, concurrency: 2 }, () => {
    const authority = makeCertificate("authority");
    const start = (t, options, flags = []) => serveTls(t, authority, options, ["--transport", transport, ...flags]);

    test("a handshake that never ends is closed and counted, and a finished one is left alone", async (t) => {
      const { server, securePort, connect } = await start(t);
      const finished = await connect();
      const [silent, stalled] = [await Client.connect(securePort), await Client.connect(securePort)];
      stalled.send("\x16\x03\x01\x02\x00\x01");
      await Promise.all([silent.rest(), stalled.rest()]);
      await statsReach(server, { ssl_handshake_errors: 2, curr_connections: 2 });
      assert.equal(await finished.ask("mn"), "MN");
    });

    test("garbage, a damaged record and a truncated one end only their own connection", async (t) => {
      const { server, securePort, connect, connectByWire } = await start(t);
      const bystander = await connect();
      const greetings = [
        "\x16\x03\x01\xff\xff",
        "\x16\x03\x01\x00\x04\x01\xff\xff\xff",
        "\x15\x03\x03\x00\x02\x01\x00",
      ];
      for (const greeting of greetings) {
        const client = await Client.connect(securePort);
        client.socket.end(greeting + "\xa5".repeat(100_000), "latin1");
        await client.rest();
        assert.equal(await bystander.ask("mn"), "MN");
      }
      for (const spoil of [
        (record) => Buffer.concat([record.subarray(0, -1), Buffer.of(~record.at(-1)), record]),
        (record) => record.subarray(0, -1),
        (record) => record.subarray(0, RECORD_HEADER_BYTES - 1),
        () => Buffer.alloc(100_000, 0xa5),
      ]) {
        const { client, wire } = await connectByWire();
        assert.equal(await client.ask("mn"), "MN");
        wire.send = (record) => wire.raw.end(spoil(record));
        client.send("set key 0 0 1\r\nv\r\n");
        await wire.ended;
        assert.equal(await bystander.get("key"), undefined);
      }
      await statsReach(server, { ssl_handshake_errors: greetings.length, curr_connections: 2, read_buf_bytes: 0 });
    });

    test("the records of several clients may arrive interleaved, in pieces of any size", async (t) => {
      const { connectByWire } = await start(t);
      const converse = async (pieceBytes) => {
        const { client, wire } = await connectByWire();
        wire.send = async (bytes) => {
          for (let at = 0; at < bytes.length; at += pieceBytes, await nextTurn())
            wire.raw.write(bytes.subarray(at, at + pieceBytes));
        };
        const value = `${pieceBytes},`.repeat(20 * pieceBytes);
        assert.equal(await client.set(`key${pieceBytes}`, value), "STORED");
        assert.ok((await client.get(`key${pieceBytes}`)) === value);
      };
      await Promise.all([1, 7, 1000, 9000].map(converse));
    });

    test("all replies and then close_notify follow a quit, a close_notify, and a bare FIN", async (t) => {
      const { server, connectByWire } = await start(t);
      await server.client.set("key", VALUE);
      for (const end of [
        ({ client }) => client.send("quit\r\n"),
        ({ client }) => client.socket.end(),
        ({ wire }) => wire.raw.end(),
      ]) {
        for (const count of [0, 8]) {
          const { client, wire } = await connectByWire(TLS_12);
          await client.send(`mn\r\n${"get key\r\n".repeat(count)}`);
          assert.equal(await client.line(), "MN");
          end({ client, wire });
          assert.ok((await client.read(count * VALUE_REPLY.length)) === VALUE_REPLY.repeat(count));
          await wire.ended;
          assert.equal(lastRecordType(wire), ALERT);
        }
      }
      await statsReach(server, { curr_connections: 1, read_buf_bytes: 0 });
    });

    test("a client that does not read is held back, and later gets every reply", async (t) => {
      const { server, connect } = await start(t, "", ["-I", "8m"]);
      await server.client.set("key", HUGE_VALUE);
      const client = await connect();
      const count = 4;
      client.socket.pause();
      for (let nth = 0; nth < count; nth++) client.send(`get key\r\nset other 0 0 ${VALUE.length}\r\n${VALUE}\r\n`);
      const isWriting = async () => Object.values(await server.client.stats("conns")).includes("conn_mwrite");
      await eventually(isWriting, "the socket is full");
      assert.ok((await server.client.stats()).cmd_get < count);
      client.socket.resume();
      const reply = `VALUE key 0 ${HUGE_VALUE.length}\r\n${HUGE_VALUE}\r\nEND\r\nSTORED\r\n`;
      for (let nth = 0; nth < count; nth++) assert.ok((await client.read(reply.length)) === reply);
    });

    test("clients that never read are shed, within the cap on buffers", async (t) => {
      const { server, connect } = await start(t, "read_buf_mem_limit=32", ["-I", "8m"]);
      const bystander = await connect();
      await bystander.set("key", HUGE_VALUE);
      const clients = await Promise.all(Array.from({ length: 12 }, () => connect()));
      for (const client of clients) client.socket.pause().write("get key\r\n".repeat(20_000));
      await eventually(async () => {
        const stats = await bystander.stats();
        assert.ok(stats.read_buf_bytes <= 32 * MIB, `${stats.read_buf_bytes} bytes are held`);
        return stats.response_obj_oom > 0;
      }, "a client is shed");
      for (const client of clients) client.close();
      assert.ok((await bystander.get("key")) === HUGE_VALUE);
      await statsReach(server, { curr_connections: 2, read_buf_bytes: 0 });
    });

    test("many clients send large values at once, and each is stored whole", async (t) => {
      const { connect } = await start(t, "read_buf_mem_limit=32");
      const store = async (_, nth) => {
        const client = await connect();
        const value = String(nth).padEnd(10, "-").repeat(70_000);
        assert.equal(await client.set(`key${nth}`, value), "STORED");
        assert.ok((await client.get(`key${nth}`)) === value);
      };
      await Promise.all(Array.from({ length: 16 }, store));
    });

    test("clients that are served in one round get only their own replies, beside one with a damaged record", async (t) => {
      const { server, connectByWire } = await start(t);
      const all = await Promise.all(Array.from({ length: 8 }, () => connectByWire()));
      const [spoiler, leaver, ...others] = all;
      for (const { client } of all) assert.equal(await client.ask("mn"), "MN");
      spoiler.wire.send = (record) => spoiler.wire.raw.write(record.fill(0, RECORD_HEADER_BYTES));
      // The stopped server finds all their records at once.
      server.process.child.kill("SIGSTOP");
      await spoiler.client.send("mn\r\n");
      leaver.client.socket.end();
      for (const [nth, { client }] of others.entries()) {
        await client.send(`ms key${nth} 1\r\n${nth}\r\n`);
        if (nth % 2 === 0) await client.send("mn\r\n");
      }
      server.process.child.kill("SIGCONT");
      for (const [nth, { client }] of others.entries()) {
        assert.equal(await client.line(), "HD");
        if (nth % 2 === 0) assert.equal(await client.line(), "MN");
        assert.equal(await client.get(`key${nth}`), String(nth));
      }
      await Promise.all([spoiler.wire.ended, leaver.wire.ended]);
    });

    test("a renegotiation is refused", async (t) => {
      const client = await (await start(t)).connect(TLS_12);
      assert.equal(await client.ask("mn"), "MN");
      client.socket.renegotiate({}, () => {});
      client.send("mn\r\n");
      const [error] = await once(client.socket, "error");
      assert.match(error.message, /no renegotiation/);
    });

    test("a client may update its keys, and ask the server to update its own", async (t) => {
      const { securePort } = await start(t);
      const program = launch(["openssl", "s_client", "-crlf", "-connect", `127.0.0.1:${securePort}`], {
        stdio: "pipe",
      });
      t.after(() => program.child.kill());
      const say = (line, stream, pattern) => {
        program[stream] = "";
        program.child.stdin.write(`${line}\n`);
        return eventually(() => pattern.test(program[stream]), `${line} has its effect`);
      };
      await say("mn", "stdout", /^MN/m);
      for (const command of ["k", "K", "K"]) {
        await say(command, "stderr", /KEYUPDATE/);
        await say("mn", "stdout", /^MN/m);
      }
    });
  });
}
