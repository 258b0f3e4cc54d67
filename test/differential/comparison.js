import assert from "node:assert/strict";
import { Opcode } from "../support/binary.js";
import { IS_FOLLOWED_RELEASE } from "../support/memcached.js";
import { Draw } from "./draw.js";
import { isBinary } from "./peer.js";

const RELEASE = IS_FOLLOWED_RELEASE ? "1.6.45" : "1.6.18";
const ADJUSTING = [Opcode.increment, Opcode.incrementQ, Opcode.decrement, Opcode.decrementQ];
/** The counters, and the sums of them, that none of the differences touches. */
const COUNTS = [
  ...["cmd_flush", "cmd_meta", "cmd_get+cmd_touch", "get_hits", "touch_hits", "get_misses+touch_misses"],
  ...["incr_hits", "incr_misses", "decr_hits", "decr_misses", "cas_hits", "cas_misses", "cas_badval", "delete_hits"],
];
const adjusts = (request) =>
  isBinary(request) ? ADJUSTING.includes(request.charCodeAt(1)) : /^(incr|decr|ma) /.test(request);
const show = (text) => JSON.stringify(text.length > 400 ? `${text.slice(0, 300)}…${text.slice(-100)}` : text);
const valueIn = (reply) => reply.match(/^VA [^\n]*\n(.*)\r\n$/s)?.[1];
const spell = (key) => (/[ \n]/.test(key) ? `${Buffer.from(key, "latin1").toString("base64")} b` : key);

function mayBeMisread(value) {
  const number = BigInt(value.match(/^\s*[+-]?0*(\d{1,20})(?!\d)/)?.[1] ?? 0);
  return value.length > 256 || /^\s+$/.test(value) || (number >= 2n ** 63n && number < 2n ** 64n);
}

/** Gives memcached and us the same random requests, and fails at the first reply that differs. */
export class Comparison {
  /** Our replies so far, for a test to see that the requests got somewhere. */
  replies = [];
  #history = [];

  constructor(peers) {
    this.peers = peers;
  }

  async step(random, makers) {
    const [seed, make, older] = [random.uint32(), random.pick(makers), random.uint32()];
    const { key, anyKey } = new Draw(seed);
    const drawFor = ({ lastCasId, casIds }) =>
      new Draw(seed, { casIds: [lastCasId, casIds[older % casIds.length]], release: RELEASE });
    const requestFor = (peer) => make(drawFor(peer));
    const sample = requestFor(this.peers[0]);
    const name = spell(isBinary(sample) || sample.startsWith("m") ? anyKey : key);
    // This makes the latest CAS id the right one.
    if (random.chance(0.3)) await this.#compare(() => `mg ${name} c u\r\n`);
    if (adjusts(sample)) await this.#adjust(name, requestFor);
    else await this.#compare(requestFor);
  }

  async compareCounts() {
    const sums = (counts) =>
      COUNTS.map((names) => `${names} ${names.split("+").reduce((sum, name) => sum + counts[name], 0)}`);
    const [theirs, ours] = await Promise.all(this.peers.map(async (peer) => sums(await peer.counts())));
    assert.deepEqual(ours, theirs);
  }

  /** memcached misreads some counters, and leaves one whose width changes in another state: see differences.js. */
  async #adjust(name, requestFor) {
    const look = `mg ${name} f t v u\r\n`;
    const before = valueIn(await this.#compare(() => look));
    if (before !== undefined && mayBeMisread(before)) return;
    await this.#compare(requestFor);
    const [, after] = await Promise.all(this.peers.map(async (peer) => valueIn(await peer.ask(look))));
    if (before === undefined || after.length === before.length) return;
    await this.#compare(
      () => `mg ${name} f v u\r\n`,
      (reply) => reply.replace(/^VA \d+( f\d+).*\r\n(\d+) *\r\n$/, "$1 $2"),
    );
    await this.#compare(() => `md ${name}\r\n`);
  }

  async #compare(requestFor, level = (reply) => reply) {
    const requests = this.peers.map(requestFor);
    const [theirs, ours] = (await Promise.all(this.peers.map((peer, nth) => peer.ask(requests[nth])))).map(level);
    this.#history = [...this.#history.slice(-30), `${show(requests[1])} → ${show(ours)}`];
    this.replies.push(ours.slice(0, 100));
    if (ours !== theirs) assert.fail(`${this.#history.join("\n")}\nbut memcached said ${show(theirs)}`);
    return ours;
  }
}
