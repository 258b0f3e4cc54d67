/** The meta and binary protocols behind the calls of the project's client, which speaks the classic one. */
import assert from "node:assert/strict";
import { connect } from "../../dist/client/index.js";
import { HEADER_BYTES, Opcode, packet, parsePackets, uint } from "../support/binary.js";
import { Client } from "../support/client.js";

/** It only turns a hang into a failure. */
const TIMEOUT_MS = 60_000;

const bytesOf = (text) => Buffer.from(text, "latin1");

/** One request at a time. A subclass has `fetch`, `store` and the calls that are not made of those. */
class Dialect {
  constructor(client) {
    this.client = client;
  }

  gets = (key) => this.fetch(key);
  getAndTouch = async (key, ttl) => (await this.fetch(key, ttl))?.value;
  set = async (key, value, options) => assert.ok(await this.store("set", key, value, options), "a set is refused");
  add = (key, value, options) => this.store("add", key, value, options);
  replace = (key, value, options) => this.store("replace", key, value, options);
  append = (key, value) => this.store("append", key, value);
  prepend = (key, value) => this.store("prepend", key, value);
  cas = (key, value, casId, options) => this.store("set", key, value, { ...options, casId });
  close = () => this.client.close();
}

const META_MODES = { set: "S", add: "E", replace: "R", append: "A", prepend: "P" };

class Meta extends Dialect {
  async fetch(key, ttl) {
    const line = await this.client.ask(`mg ${key} v f c${ttl === undefined ? "" : ` T${ttl}`}`);
    if (line === "EN") return undefined;
    const [value, flags, casId] = await this.#rest(line, /^VA (\d+) f(\d+) c(\d+)$/);
    return { value, flags: Number(flags), casId };
  }

  async getMany(keys) {
    const values = new Map();
    const request = `${keys.map((key) => `mg ${key} v k q\r\n`).join("")}mn`;
    for (let line = await this.client.ask(request); line !== "MN"; line = await this.client.line()) {
      const [value, key] = await this.#rest(line, /^VA (\d+) k(\S+)$/);
      values.set(key, value);
    }
    return values;
  }

  store(mode, key, value, { ttl = 0, flags = 0, casId } = {}) {
    const line = `ms ${key} ${value.length} M${META_MODES[mode]} T${ttl} F${flags}${casId ? ` C${casId}` : ""}`;
    return this.#isDone(`${line}\r\n${value.latin1Slice()}`, /^(NS|EX|NF)$/);
  }

  delete = (key) => this.#isDone(`md ${key}`, /^NF$/);
  touch = (key, ttl) => this.#isDone(`mg ${key} T${ttl}`, /^EN$/);

  async incr(key, delta) {
    const line = await this.client.ask(`ma ${key} v D${delta}`);
    return line === "NF" ? undefined : BigInt(String((await this.#rest(line, /^VA (\d+)$/))[0]));
  }

  async #isDone(request, refusal) {
    const line = await this.client.ask(request);
    if (line !== "HD") assert.match(line, refusal);
    return line === "HD";
  }

  /** The value that follows a line, and the line's other fields. */
  async #rest(line, pattern) {
    assert.match(line, pattern);
    const [, length, ...fields] = line.match(pattern);
    const value = bytesOf(await this.client.read(Number(length)));
    assert.equal(await this.client.read(2), "\r\n");
    return [value, ...fields];
  }
}

const Status = { ok: 0, notFound: 1, exists: 2, notStored: 5 };
const DO_NOT_CREATE = 0xffffffff;

class Binary extends Dialect {
  async fetch(key, ttl) {
    const reply = await (ttl === undefined
      ? this.#ask(Opcode.get, { key })
      : this.#ask(Opcode.gat, { key, extras: uint(4, ttl) }));
    return reply && { value: bytesOf(reply.value), flags: bytesOf(reply.extras).readUInt32BE(), casId: reply.casId };
  }

  async getMany(keys) {
    const values = new Map();
    this.client.send(keys.map((key) => packet(Opcode.getKQ, { key })).join("") + packet(Opcode.noOp));
    for (let reply = await this.#read(); reply.opcode !== Opcode.noOp; reply = await this.#read()) {
      assert.deepEqual([reply.opcode, reply.status], [Opcode.getKQ, Status.ok]);
      values.set(reply.key, bytesOf(reply.value));
    }
    return values;
  }

  async store(mode, key, value, options) {
    const extras = options === undefined ? "" : uint(4, options.flags) + uint(4, options.ttl);
    return Boolean(await this.#ask(Opcode[mode], { key, extras, value: value.latin1Slice(), casId: options?.casId }));
  }

  delete = async (key) => Boolean(await this.#ask(Opcode.delete, { key }));
  touch = async (key, ttl) => Boolean(await this.#ask(Opcode.touch, { key, extras: uint(4, ttl) }));
  flush = async () => assert.ok(await this.#ask(Opcode.flush));

  async incr(key, delta) {
    const reply = await this.#ask(Opcode.increment, {
      key,
      extras: uint(8, delta) + uint(8, 0) + uint(4, DO_NOT_CREATE),
    });
    return reply && bytesOf(reply.value).readBigUInt64BE();
  }

  /** Undefined if the item is not as the request needs it. */
  async #ask(opcode, fields) {
    this.client.send(packet(opcode, fields));
    const reply = await this.#read();
    assert.equal(reply.opcode, opcode);
    assert.ok(Object.values(Status).includes(reply.status), `the status is ${reply.status}`);
    return reply.status === Status.ok ? reply : undefined;
  }

  async #read() {
    const header = await this.client.read(HEADER_BYTES);
    return parsePackets(header + (await this.client.read(bytesOf(header).readUInt32BE(8))))[0];
  }
}

export const DIALECTS = {
  text: ({ port }) => connect({ port, timeout: TIMEOUT_MS }),
  meta: async ({ port }) => new Meta(await Client.connect(port)),
  binary: async ({ port }) => new Binary(await Client.connect(port)),
  direct: ({ port, pool }) => connect({ port, pool, timeout: TIMEOUT_MS }),
};

/** Whether a kill can explain an error. */
export function isDisconnection({ code, message }) {
  if (code === "POOL_UNAVAILABLE") return !/damaged/.test(message);
  const codes = ["CONNECTION_FAILED", "WRONG_POOL", "ECONNREFUSED", "ECONNRESET"];
  return codes.includes(code) || message.startsWith("the server closed the connection");
}
