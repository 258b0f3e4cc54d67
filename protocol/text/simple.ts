/** `delete`, `incr`, `decr` and `touch`: the classic commands on one key that have one line and one reply. */

import type { Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import { invariant } from "../../base/errors.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { PrefixEvent } from "../../metrics/prefix-counts.js";
import { NO_SINK } from "../../store/read/reader.js";
import { Outcome, Request } from "../../store/request.js";
import type { Store } from "../../store/store.js";
import type { Output } from "../output.js";
import type { Context } from "../turn.js";
import { Command } from "./commands.js";
import { type Line, NOT_AN_EXPTIME } from "./line.js";
import { Reply } from "./replies.js";

export class SimpleCommands {
  private readonly request: Request = new Request();
  private readonly store: Store;
  private readonly output: Output;

  constructor({ store, output }: Context) {
    this.store = store;
    this.output = output;
  }

  run(line: Line): void {
    // `ERROR` for surplus arguments is what libmemcached's conformance test expects.
    if (line.command === Command.delete && line.count > 4) {
      this.output.append(Reply.error);
      return;
    }
    const reply = this.replyTo(line);
    // `noreply` silences errors too, since one stray line would shift every later reply. A key named `noreply` does not
    // count.
    if (line.count <= 2 || !line.endsInNoreply) this.output.append(reply);
  }

  private replyTo(line: Line): Slice {
    if (line.count < 2) return Reply.badFormat;
    line.slice(1, this.request.reset().key);
    if (line.command === Command.delete) return this.delete(line);
    if (line.count < 3 || line.length(1) > KEY_MAX_BYTES) return Reply.badFormat;
    return line.command === Command.touch ? this.touch(line) : this.adjust(line);
  }

  /** `delete <key> [0] [noreply]` */
  private delete(line: Line): Slice {
    const extras = line.count - (line.count > 2 && line.endsInNoreply ? 3 : 2);
    if (extras > 1 || (extras === 1 && (line.length(2) !== 1 || line.uint32(2) !== 0))) return Reply.badDelete;
    if (line.length(1) > KEY_MAX_BYTES) return Reply.badFormat;
    this.store.counters.prefixes.note(this.request.key, PrefixEvent.delete);
    return this.store.remove(this.request) === Outcome.done ? Reply.deleted : Reply.notFound;
  }

  /** `incr|decr <key> <delta> [noreply]` */
  private adjust(line: Line): Slice {
    const { request } = this;
    request.isIncrease = line.command === Command.incr;
    invariant(request.isIncrease || line.command === Command.decr, "a command on one key has no handler");
    request.delta = line.uint64(2);
    if (request.delta === NOT_A_NUMBER) return Reply.badDelta;
    const outcome = this.store.adjust(request);
    if (outcome === Outcome.notFound) return Reply.notFound;
    if (outcome === Outcome.notANumber) return Reply.notANumber;
    if (outcome === Outcome.noMemory) return Reply.noMemory;
    if (!line.endsInNoreply) this.output.append(request.stored.head);
    return Reply.lineEnd;
  }

  /** `touch <key> <exptime> [noreply]` */
  private touch(line: Line): Slice {
    const { request } = this;
    request.touches = true;
    request.exptime = line.exptime(2);
    if (request.exptime === NOT_AN_EXPTIME) return Reply.badExptime;
    return this.store.fetch(request, NO_SINK) ? Reply.touched : Reply.notFound;
  }
}
