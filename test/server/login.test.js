import assert from "node:assert/strict";
import { test } from "node:test";
import { MEMCACHED_VERSION } from "../../dist/protocol/host.js";
import { digestOf } from "../../dist/protocol/users.js";
import { readPasswords } from "../../dist/server/config/passwords.js";
import { Opcode, packet } from "../support/binary.js";
import { scratchFile } from "../support/scratch.js";
import { serve } from "../support/server.js";

const FILE = "ada:s3cret\nbob:with:colon and space\nzoë:pässword\n";
const USERS = [
  ["ada", "s3cret"],
  ["bob", "with:colon and space"],
  ["zoë", "pässword"],
].map((pair) => digestOf(...pair.map((text) => Buffer.from(text))));

const [GET, VERSION, SASL_LIST, SASL_START] = [Opcode.get, Opcode.version, Opcode.saslList, Opcode.saslStart];
const [OK, NOT_FOUND, TOO_LARGE, INVALID, DENIED] = [0, 1, 3, 4, 0x20];

async function askBinary(client, opcode, key = "", value = "", bodyLength = undefined) {
  client.send(packet(opcode, { key, value, bodyLength }));
  const response = Buffer.from(await client.read(24), "latin1");
  return [response.readUInt16BE(6), await client.read(response.readUInt32BE(8))];
}

test("a password file is read as editors save it", () => {
  const utf16 = Buffer.from(`\ufeff${FILE.replaceAll("\n", "\r\n")}`, "utf16le");
  for (const content of [
    FILE,
    FILE.trimEnd(),
    FILE.replaceAll("\n", "\r\n"),
    FILE.replaceAll("\n", "\r"),
    `\ufeff${FILE}`,
    `\ufeff${FILE.replaceAll("\n", "\n\ufeff")}`,
    `\n# old:password\n${FILE.replaceAll("\n", "\n \t\n\n")}`,
    utf16,
    Buffer.from(utf16).swap16(),
  ]) {
    assert.deepEqual(readPasswords(scratchFile(content)), USERS);
  }
});

test("a bad password file is refused by its line, which is never shown", () => {
  for (const [content, message] of [
    ["ada:fine\r\ns3cret\r\n", /^line 2 of .* has no colon/],
    [":s3cret", /has no user/],
    ["s3cret:", /has no password/],
    ["ada :s3cret", /space in or around the user's name/],
    ["ada: s3cret", /space around the password/],
    ["ada:s3cret ", /space around the password/],
    ["ada:s3cret\u00a0", /space around the password/],
    ["\u200bada:s3cret", /space in or around the user's name/],
    [`ada:${"s3cret".repeat(200)}`, /longer than 1024 bytes/],
    ["\n\n", /names no user/],
    ["a:s3cret\n".repeat(1025), /has 1025 users/],
    [Buffer.from("zoë:s3cret", "latin1"), /^line 1 of .* is not UTF-8/],
    [Buffer.from("ada:s3cret", "utf16le"), /UTF-16/],
    ["s3cret".repeat(200_000), /larger than 1 MiB/],
  ]) {
    const refusal = (error) => message.test(error.message) && !error.message.includes("s3cret");
    assert.throws(() => readPasswords(scratchFile(content)), refusal, String(message));
  }
});

test("with -Y a text client is served nothing until it logs in, and no password is logged", async (t) => {
  const server = await serve(t, ["-Y", scratchFile(FILE), "-A", "-vvv", "--log-level", "trace"]);
  const client = await server.connect();
  for (const request of [
    "get k",
    "mg k v",
    "stats",
    "version",
    "flush_all",
    "shutdown",
    "",
    "ms k 2\r\nmn",
    "add k 0 0 10\r\nada s3cret",
  ]) {
    assert.equal(await client.ask(request), "CLIENT_ERROR unauthenticated", request);
  }
  for (const wrong of ["ada s3cre", "ada s3cret ", "bob s3cret", "ad as3cret", " "]) {
    assert.equal(await client.set("any", wrong), "CLIENT_ERROR authentication failure");
  }
  assert.equal(await client.set("any", "ada:s3cret"), "CLIENT_ERROR bad authentication token format");
  client.send("set any 0 0 24\r\nbob with:colon and space\r\nmg any v\r\n");
  assert.deepEqual([await client.line(), await client.line()], ["STORED", "EN"]);
  const { auth_cmds, auth_errors } = await client.stats();
  assert.deepEqual([auth_cmds, auth_errors], ["6", "5"]);
  assert.equal(await (await server.connect()).ask("mn"), "CLIENT_ERROR unauthenticated");
  await server.stop("SIGTERM");
  assert.doesNotMatch(server.process.stderr, /s3cre|with:colon/);
});

test("before login a request may be small only, and -Y alone lets no binary client in", async (t) => {
  const server = await serve(t, ["-Y", scratchFile(FILE)]);
  for (const request of ["set k 0 0 2049\r\n", "get ".padEnd(2048, "k")]) {
    const client = await server.connect();
    client.send(request);
    assert.equal(await client.rest(), "CLIENT_ERROR unauthenticated\r\n");
  }
  assert.equal((await askBinary(await server.connect(), GET, "k"))[0], DENIED);
  assert.equal((await askBinary(await server.connect(), VERSION))[0], DENIED);
  assert.equal((await askBinary(await server.connect(), SASL_START, "PLAIN", "\0ada\0s3cret"))[0], DENIED);
});

test("with -S a binary client logs in by SASL PLAIN, and is told only the version before", async (t) => {
  const server = await serve(t, ["-S", "-Y", scratchFile(FILE)]);
  for (const [request, status] of [
    [[GET, "k"], DENIED],
    [[Opcode.noOp], DENIED],
    [[Opcode.stat], DENIED],
    [[VERSION, "", "", 4096], INVALID],
    [[SASL_START, "PLAIN", "", 2049], TOO_LARGE],
  ]) {
    const client = await server.connect();
    assert.deepEqual([(await askBinary(client, ...request))[0], await client.rest()], [status, ""]);
  }
  const curious = await server.connect();
  assert.deepEqual(await askBinary(curious, VERSION), [OK, MEMCACHED_VERSION]);
  assert.equal((await askBinary(curious, GET, "k"))[0], DENIED);
  const client = await server.connect();
  assert.deepEqual(await askBinary(client, SASL_LIST), [OK, "PLAIN"]);
  for (const [mechanism, message] of [
    ["PLAIN", "\0ada\0wrong"],
    ["PLAIN", "ada\0s3cret"],
    ["PLAIN", ""],
    ["CRAM-MD5", "\0ada\0s3cret"],
  ]) {
    assert.deepEqual(await askBinary(client, SASL_START, mechanism, message), [DENIED, "Auth failure."]);
  }
  assert.deepEqual(await askBinary(client, SASL_START, "PLAIN", "ada\0ada\0s3cret"), [OK, "Authenticated"]);
  assert.equal((await askBinary(client, GET, "k"))[0], NOT_FOUND);
  assert.equal(await server.client.set("any", "ada s3cret"), "STORED");
});

test("a binary header that claims 4 GB is refused before any of its body comes", async (t) => {
  const client = await (await serve(t)).connect();
  assert.deepEqual(
    [await askBinary(client, Opcode.set, "", "", 2 ** 32 - 1), await client.rest()],
    [[TOO_LARGE, "Too large."], ""],
  );
});
