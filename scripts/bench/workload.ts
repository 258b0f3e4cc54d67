import { Bytes } from "../../pmem/bytes.js";
import { mix } from "../../pmem/checksum.js";
import type { Length, Offset } from "../../pmem/units.js";

export type Command = "set" | "get" | "ms" | "mg" | "redis set";

const BLANK = "############";
const KEY_PREFIX = "key:";

/** A request and its reply. Each value starts with its key, so that a reply with the wrong item is noticed. */
function messagesOf(command: Command, key: string, valueBytes: Length): [request: string, reply: string] {
  const value = key.padEnd(valueBytes, "v");
  if (command === "set") return [`set ${key} 0 0 ${valueBytes}\r\n${value}\r\n`, "STORED\r\n"];
  if (command === "redis set")
    return [`*3\r\n$3\r\nSET\r\n$${key.length}\r\n${key}\r\n$${valueBytes}\r\n${value}\r\n`, "+OK\r\n"];
  if (command === "ms") return [`ms ${key} ${valueBytes} T0 F0\r\n${value}\r\n`, "HD\r\n"];
  if (command === "mg") return [`mg ${key} v f k\r\n`, `VA ${valueBytes} f0 k${key}\r\n${value}\r\n`];
  return [`get ${key}\r\n`, `VALUE ${key} 0 ${valueBytes}\r\n${value}\r\nEND\r\n`];
}

/** The numbers below 10,000, as four digits in a word. */
const QUADS: Int32Array = Int32Array.from({ length: 10_000 }, (_, n) =>
  Buffer.from(String(n).padStart(4, "0")).readInt32LE(),
);

/** A seeded number below 2³² that looks unrelated to its neighbours. */
export function scramble(n: number, seed: number): number {
  return mix(mix(mix(seed, n), 0x51ed270b), seed) >>> 0;
}

function quadOf(id: number, nth: number): number {
  return scramble(id, nth + 1) % QUADS.length;
}

/** 16 bytes, of which twelve are random digits. */
export function keyOf(id: number): string {
  return `${KEY_PREFIX}${[0, 1, 2].map((nth) => String(quadOf(id, nth)).padStart(4, "0")).join("")}`;
}

/** One message repeated, in which only the keys' digits are written anew. */
class Form {
  readonly bytes: Bytes;
  private readonly blanks: Offset[];

  constructor(
    private readonly message: string,
    copies: number,
  ) {
    this.bytes = Bytes.over(Uint8Array.from(Buffer.from(message.repeat(copies))));
    this.blanks = Array.from(message.matchAll(new RegExp(BLANK, "g")), ({ index }) => index);
  }

  fill(copy: number, first: number, second: number, third: number): void {
    const view = this.bytes.view;
    for (const blank of this.blanks) {
      const at = copy * this.message.length + blank;
      view.setInt32(at, first, true);
      view.setInt32(at + 4, second, true);
      view.setInt32(at + 8, third, true);
    }
  }
}

/** The requests that one connection sends together, and the exact replies that it must get. */
export class Batch {
  readonly requests: Form;
  readonly replies: Form;

  constructor(command: Command, depth: number, valueBytes: Length, keyPrefix: string = KEY_PREFIX) {
    const messages = messagesOf(command, keyPrefix + BLANK, valueBytes);
    [this.requests, this.replies] = messages.map((message) => new Form(message, depth));
  }

  setKey(copy: number, id: number): void {
    const first = QUADS[quadOf(id, 0)];
    const second = QUADS[quadOf(id, 1)];
    const third = QUADS[quadOf(id, 2)];
    this.requests.fill(copy, first, second, third);
    this.replies.fill(copy, first, second, third);
  }
}
