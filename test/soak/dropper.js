import { setTimeout as sleep } from "node:timers/promises";
import { Opcode, packet, uint } from "../support/binary.js";
import { Client } from "../support/client.js";
import { Actor } from "./actor.js";
import { keyOf } from "./items.js";

const READS_UNHEARD = 50;
const PAUSE_MAX_MS = 20;

const REQUESTS = {
  text: { set: (key, value) => `set ${key} 0 0 ${value.length}\r\n${value}\r\n`, get: (key) => `get ${key}\r\n` },
  meta: { set: (key, value) => `ms ${key} ${value.length}\r\n${value}\r\n`, get: (key) => `mg ${key} v\r\n` },
  binary: {
    set: (key, value) => packet(Opcode.set, { key, value, extras: uint(8, 0) }),
    get: (key) => packet(Opcode.get, { key }),
  },
};

/** Leaves in the middle of a write, or with its replies unread. The board never hears of its values, so none may be served. */
export class Dropper extends Actor {
  async act() {
    const { random } = this;
    const { set, get } = random.pick(Object.values(REQUESTS));
    const isWrite = random.chance(0.6);
    this.verb = isWrite ? "in mid-request" : "with replies unread";
    const request = isWrite
      ? set(keyOf(this.pickId()), random.bytes(this.pickLength()))
      : Array.from({ length: READS_UNHEARD }, () => get(keyOf(this.pickId()))).join("");
    const client = await Client.connect(this.plan.port);
    client.socket.pause();
    await client.send(request.slice(0, isWrite ? 1 + random.below(request.length - 1) : undefined));
    await sleep(random.below(PAUSE_MAX_MS));
    if (random.chance(0.5) && !client.socket.destroyed) client.socket.resetAndDestroy();
    else client.close();
    this.tally.add(`${this.dialect} ${this.verb}`);
  }
}
