import { Opcode, packet, parsePackets, response } from "../support/binary.js";
import { Client } from "../support/client.js";
import { startMemcached } from "../support/memcached.js";
import { serve } from "../support/server.js";

export const CLOSED = "(closed)";
export const isBinary = (request) => request.startsWith("\x80");

/** A request to follow the real one, and its reply. What comes before that is the real one's, which may be nothing. */
const FENCES = {
  text: ["mg fence k Ofence\r\n", "EN kfence Ofence\r\n"],
  binary: [packet(Opcode.noOp, { opaque: 0xfe9ce }), response(Opcode.noOp, { opaque: 0xfe9ce })],
};

/** One of the two servers. */
export class Peer {
  /** In the order in which they were first seen. A reply shows the place in this list, where 0 stays 0. */
  casIds = [0n];
  /** The last that a reply showed. */
  lastCasId = 0n;
  #clients = {};

  /** memcached and ours. Without its background threads, what memcached does depends on the requests alone. */
  static async startBoth(t, flags = []) {
    const theirs = await startMemcached(t, ["-t", "1", "-o", "no_lru_maintainer,no_lru_crawler", ...flags]);
    return [new Peer(theirs), new Peer((await serve(t, flags)).port)];
  }

  constructor(port) {
    this.port = port;
  }

  /** All the replies to a request as they came, and then CLOSED if it ended the connection. */
  async say(request) {
    const wire = isBinary(request) ? "binary" : "text";
    const [fence, fenceReply] = FENCES[wire];
    this.#clients[wire] ??= await Client.connect(this.port);
    const client = this.#clients[wire];
    client.send(request + fence);
    try {
      return (await client.readThrough(fenceReply)).slice(0, -fenceReply.length);
    } catch (error) {
      if (!client.socket.destroyed) throw error;
      this.#clients[wire] = undefined;
      return (await client.rest()) + CLOSED;
    }
  }

  /** The same, with the CAS ids and the clocks in a form that both servers share. */
  async ask(request) {
    const said = await this.say(request);
    const replies = said.endsWith(CLOSED) ? said.slice(0, -CLOSED.length) : said;
    return (isBinary(request) ? this.#levelPackets(replies) : this.#levelLines(replies)) + said.slice(replies.length);
  }

  /** The general statistics that are whole numbers. */
  async counts() {
    const lines = (await this.say("stats\r\n")).matchAll(/^STAT (\w+) (\d+)\r$/gm);
    return Object.fromEntries(Array.from(lines, ([, name, count]) => [name, Number(count)]));
  }

  #levelPackets(replies) {
    const level = (fields) => packet(fields.opcode, { ...fields, casId: this.#placeOf(fields.casId) });
    return parsePackets(replies).map(level).join("");
  }

  #levelLines(replies) {
    let levelled = "";
    for (let at = 0; at < replies.length; ) {
      const end = replies.indexOf("\n", at) + 1 || replies.length;
      const line = replies.slice(at, end);
      const length = line.match(/^(?:VALUE [^ ]+ \d+|VA) (\d+)/)?.[1];
      at = length === undefined ? end : end + Number(length) + 2;
      levelled += this.#levelLine(line) + replies.slice(end, at);
    }
    return levelled;
  }

  /** The clocks tick apart, so a time is rounded to 1000 seconds. Requests use only multiples of that. */
  #levelLine(line) {
    const place = (_, before, casId) => before + this.#placeOf(BigInt(casId));
    const round = (_, before, seconds) => before + Math.round(seconds / 1000) * 1000;
    if (line.startsWith("VALUE ")) return line.replace(/^(VALUE [^ ]+ \d+ \d+ )(\d+)/, place);
    if (!/^(VA|HD|EN|NF|NS|EX|ME) /.test(line)) return line;
    return line
      .replace(/ exp=-(?=\d\d)/, " exp=")
      .replace(/( c| cas=)(\d+)/, place)
      .replace(/( t| l| la=| exp=)(\d+)/g, round)
      .replace(/ cls=\d+ size=\d+/, "");
  }

  #placeOf(casId) {
    if (!this.casIds.includes(casId)) this.casIds.push(casId);
    if (casId !== 0n) this.lastCasId = casId;
    return this.casIds.indexOf(casId);
  }
}
