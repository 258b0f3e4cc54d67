/** The bytes of requests, and of the replies that they must get. */
import { Bytes } from "../../base/bytes.js";
import type { Length, Offset } from "../../base/units.js";
import { addressOf } from "../../pmem/mapping.js";
import { type KeyTail, RANDOM_DIGITS, scramble } from "./key-tails.js";

export { scramble };

/** A `multiget` is one `get` that names all of a batch's keys. */
export type Command = "set" | "get" | "ms" | "mg" | "multiget" | "incr" | "redis set";

export interface Items {
  readonly valueBytes: Length;
  /** `key:`, unless given. */
  readonly keyPrefix?: string;
  /** Twelve random digits, unless given. */
  readonly keyTail?: KeyTail;
}

const KEY_PREFIX = "key:";

/** A batch is the head, the body once for each key, and the foot. A run of # stands for the end of the key's tail. */
interface Message {
  readonly head?: string;
  readonly body: string;
  readonly foot?: string;
}

/** Each value starts with its key, or as much of its end as fits, so that a reply with the wrong item is noticed. */
function messagesOf(command: Command, key: string, valueBytes: Length): [request: Message, reply: Message] {
  const value = key.slice(-valueBytes).padEnd(valueBytes, "v");
  const found = `VALUE ${key} 0 ${valueBytes}\r\n${value}\r\n`;
  switch (command) {
    case "set":
      return [{ body: `set ${key} 0 0 ${valueBytes}\r\n${value}\r\n` }, { body: "STORED\r\n" }];
    case "get":
      return [{ body: `get ${key}\r\n` }, { body: `${found}END\r\n` }];
    case "ms":
      return [{ body: `ms ${key} ${valueBytes} T0 F0\r\n${value}\r\n` }, { body: "HD\r\n" }];
    case "mg":
      return [{ body: `mg ${key} v f k\r\n` }, { body: `VA ${valueBytes} f0 k${key}\r\n${value}\r\n` }];
    case "multiget":
      return [
        { head: "get", body: ` ${key}`, foot: "\r\n" },
        { body: found, foot: "END\r\n" },
      ];
    case "incr":
      return [{ body: `incr ${key} 1\r\n` }, { body: `${value}\r\n` }];
    case "redis set":
      return [
        { body: `*3\r\n$3\r\nSET\r\n$${key.length}\r\n${key}\r\n$${valueBytes}\r\n${value}\r\n` },
        { body: "+OK\r\n" },
      ];
  }
}

export function keyBytesOf({ keyPrefix = KEY_PREFIX, keyTail = RANDOM_DIGITS }: Items): Length {
  return keyPrefix.length + 4 * keyTail.words;
}

const spelt: Int32Array = new Int32Array(RANDOM_DIGITS.words);
const speltText: Buffer = Buffer.from(spelt.buffer);

/** 16 bytes, of which twelve are random digits. */
export function keyOf(id: number): string {
  RANDOM_DIGITS.spell(id, spelt);
  return KEY_PREFIX + speltText.toString("latin1");
}

/** A message in which only the keys' tails are written anew. */
class Form {
  readonly bytes: Bytes;
  private readonly bodyBytes: Length;
  /** In the first body. */
  private readonly blanks: { readonly start: Offset; readonly words: number }[];

  constructor({ head = "", body, foot = "" }: Message, copies: number) {
    const text = head + body.repeat(copies) + foot;
    this.bytes = Bytes.allocate(text.length);
    Buffer.from(this.bytes.u8.buffer).write(text, "latin1");
    this.bodyBytes = body.length;
    this.blanks = Array.from(body.matchAll(/#+/g), (run) => ({
      start: head.length + run.index,
      words: run[0].length / 4,
    }));
  }

  fill(copy: number, tail: Int32Array): void {
    const { blanks } = this;
    const { view } = this.bytes;
    for (let nth = 0; nth < blanks.length; nth++) {
      const { start, words } = blanks[nth];
      const at = start + copy * this.bodyBytes;
      for (let word = 0; word < words; word++) view.setInt32(at + 4 * word, tail[tail.length - words + word], true);
    }
  }
}

/** The requests that one connection sends together, and the exact replies that it must get. */
export class Batch {
  readonly requests: Form;
  readonly replies: Form;
  /** Of the requests. */
  readonly address: number;
  private readonly keyTail: KeyTail;
  private readonly tail: Int32Array;

  constructor(command: Command, depth: number, { valueBytes, keyPrefix = KEY_PREFIX, keyTail = RANDOM_DIGITS }: Items) {
    const messages = messagesOf(command, keyPrefix + "####".repeat(keyTail.words), valueBytes);
    [this.requests, this.replies] = messages.map((message) => new Form(message, depth));
    this.address = addressOf(this.requests.bytes);
    this.keyTail = keyTail;
    this.tail = new Int32Array(keyTail.words);
  }

  /** The reply must hold the tail of `replyId`. Only for an `incr` is that not the key's own. */
  setKey(copy: number, id: number, replyId: number): void {
    this.keyTail.spell(id, this.tail);
    this.requests.fill(copy, this.tail);
    if (replyId !== id) this.keyTail.spell(replyId, this.tail);
    this.replies.fill(copy, this.tail);
  }
}
