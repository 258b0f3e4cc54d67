// The Perl script that comes with memcached.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { promisify } from "node:util";
import { needs, needsProgram } from "../support/needs.js";
import { serve } from "../support/server.js";
import { needsAll } from "./harness.js";

const TOOL = "/usr/share/memcached/scripts/memcached-tool";
const needsTool = needsAll(needs(fs.existsSync(TOOL), "memcached-tool"), needsProgram("perl"));

const BYTES = String.fromCharCode(...Array(256).keys());
/** A date, in 2036, so that a copy must have the very same expiry. */
const EXPIRY = 2_100_000_000;
const ITEMS = [
  { key: "empty", flags: 0, expiry: 0, value: "" },
  { key: "100%25/caf\xc3\xa9", flags: 2 ** 32 - 1, expiry: EXPIRY, value: "a\r\nEND\r\n" },
  { key: "k".repeat(250), flags: 1, expiry: 0, value: BYTES },
  { key: "large", flags: 2, expiry: EXPIRY, value: BYTES.repeat(2000) },
  ...Array.from({ length: 500 }, (_, i) => ({ key: `many:${i}`, flags: i, expiry: 0, value: "v".repeat(i) })),
];

/** One character for each byte, since a dump is not text. */
async function tool({ port }, ...args) {
  const options = { encoding: "latin1", maxBuffer: 2 ** 24, timeout: 60_000 };
  return (await promisify(execFile)("perl", [TOOL, `127.0.0.1:${port}`, ...args], options)).stdout;
}

/** The words of each line below the heading. */
async function table(server, mode) {
  const lines = (await tool(server, mode)).trimEnd().split("\n");
  return lines.slice(1).map((line) => line.trim().split(/ +/));
}

async function serveItems(t) {
  const server = await serve(t);
  for (const { key, flags, expiry, value } of ITEMS) {
    assert.equal(await server.client.ask(`set ${key} ${flags} ${expiry} ${value.length}\r\n${value}`), "STORED");
  }
  return server;
}

/** The key and the expiry of each item that the tool lists. */
async function listed(server, ...limit) {
  const decode = (key) => key.replace(/%(..)/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const matches = (await tool(server, "keys", ...limit)).matchAll(/^key=(\S+) exp=(\S+) /gm);
  return [...matches].map(([, key, expiry]) => [decode(key), Number(expiry)]).sort();
}

const LISTING = ITEMS.map(({ key, expiry }) => [key, expiry || -1]).sort();

test("memcached-tool's reports account for every item", needsTool, async (t) => {
  const server = await serveItems(t);
  const total = (rows, column) => rows.reduce((sum, row) => sum + Number(row[column]), 0);
  assert.equal(total(await table(server, "display"), 4), ITEMS.length);
  assert.equal(total(await table(server, "sizes"), 1), ITEMS.length);
  assert.equal(Object.fromEntries(await table(server, "stats")).curr_items, String(ITEMS.length));
  assert.equal(Object.fromEntries(await table(server, "settings")).tcpport, String(server.port));
  assert.deepEqual(await listed(server), LISTING);
  // With a limit, it hangs up in the middle of the list.
  assert.equal((await listed(server, "10")).length, 10);
});

test("memcached-tool's dump, taken after kill -9, makes a copy in another server", needsTool, async (t) => {
  const source = await (await serveItems(t)).restart("SIGKILL");
  t.after(() => source.stop());
  const copy = await serve(t);
  copy.client.send(`${await tool(source, "dump")}mn\r\n`);
  assert.equal(await copy.client.readThrough("MN\r\n"), `${"STORED\r\n".repeat(ITEMS.length)}MN\r\n`);
  for (const { key, flags, value } of ITEMS) {
    assert.equal(await copy.client.ask(`get ${key}`), `VALUE ${key} ${flags} ${value.length}`);
    assert.equal(await copy.client.read(value.length + 7), `${value}\r\nEND\r\n`, key);
  }
  assert.deepEqual(await listed(copy), LISTING);
});
