/** Writes the flags of a meta reply, in the order in which they were asked for. */
import { Slice } from "../../base/bytes.js";
import type { Uint64 } from "../../base/decimal.js";
import type { Seconds } from "../../base/units.js";
import { type ItemSummary, NEVER } from "../../store/item/item.js";
import type { Line } from "../text/line.js";
import type { Context } from "../turn.js";
import { Flag, type Flags } from "./flags.js";

/** Which flags a reply can return, besides the key and the opaque. Each letter has a bit. */
export const enum Answers {
  none = 0,
  set = (1 << (Flag.cas & 31)) | (1 << (Flag.size & 31)),
  arithmetic = (1 << (Flag.cas & 31)) | (1 << (Flag.ttl & 31)),
  get = set | arithmetic | (1 << (Flag.clientFlags & 31)) | (1 << (Flag.fetched & 31)) | (1 << (Flag.idle & 31)),
}

const NO_TTL: Slice = Slice.of(" t-1");

export class ReplyFlags {
  private readonly token: Slice = new Slice();

  constructor(
    private readonly context: Context,
    private readonly flags: Flags,
  ) {}

  /** Without an item, it returns the size of the request's value, and a CAS id of 0. */
  append(line: Line, answers: Answers, item: ItemSummary | undefined): void {
    const { store, output } = this.context;
    const { request } = this.flags;
    // A `t` returns the expiry as changed by the flags before it.
    let expiry = request.expiryBefore;
    for (let token = this.flags.first; token < line.count; token++) {
      const flag: Flag = line.bytes.u8[line.start(token)];
      if (flag === Flag.opaque) {
        output.appendSpace();
        output.append(line.slice(token, this.token));
      } else if (flag === Flag.key) this.appendKey(line);
      else if (flag === Flag.touch) expiry = store.expiryOf(request.exptime);
      else if (flag === Flag.create && request.wasCreated) expiry = store.expiryOf(line.exptime(token, 1));
      else if (flag > Flag.base64 && (answers & (1 << flag)) !== 0) this.appendAnswer(flag, item, expiry);
    }
  }

  private appendAnswer(flag: Flag, item: ItemSummary | undefined, expiry: Seconds): void {
    const { output } = this.context;
    if (flag === Flag.ttl && expiry === NEVER) {
      output.append(NO_TTL);
      return;
    }
    output.appendLetter(flag);
    if (item !== undefined) output.appendNumber(this.answer(flag, item, expiry));
    else output.appendNumber(flag === Flag.size ? this.flags.request.value.length : 0);
  }

  private answer(flag: Flag, item: ItemSummary, expiry: Seconds): Uint64 {
    const { store, host } = this.context;
    switch (flag) {
      case Flag.clientFlags:
        return item.clientFlags;
      case Flag.cas:
        return store.casIdOf(item);
      case Flag.size:
        return item.valueLength;
      case Flag.ttl:
        return Math.max(0, expiry - store.now);
      case Flag.fetched:
        return store.scanner.wasFetched(item) ? 1 : 0;
      default:
        return store.scanner.idleSeconds(item, host.facts.startedAt);
    }
  }

  /** As the client spelt it. */
  private appendKey(line: Line): void {
    const { output } = this.context;
    output.appendLetter(Flag.key);
    output.append(line.slice(1, this.token));
    if (this.flags.has(Flag.base64)) output.appendLetter(Flag.base64);
  }
}
