/** All that a text client can do before it has logged in: `set <any key> <flags> <exptime> <bytes>`, then `<user> <password>`. */
import type { Bytes, Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import type { Offset } from "../../base/units.js";
import { Phase, type Session } from "../session.js";
import { type Context, Steps } from "../turn.js";
import { LOGIN_MAX_BYTES, logIn } from "../users.js";
import { Command, hasValue } from "./commands.js";
import { Char, Line } from "./line.js";
import { lineOf } from "./replies.js";
import { announcedLength, Terminator } from "./value.js";

const UNAUTHENTICATED: Slice = lineOf("CLIENT_ERROR unauthenticated");

export class TextLogin {
  private readonly line: Line = new Line();

  constructor(private readonly context: Context) {}

  command(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const { line } = this;
    const { output } = this.context;
    if (!line.split(input, start, Math.min(limit, start + LOGIN_MAX_BYTES))) {
      if (limit - start >= LOGIN_MAX_BYTES) return this.refuseAndClose(session, limit);
      session.needed = limit - start + 1;
      return start;
    }
    const length = hasValue(line.command) ? announcedLength(line) : NOT_A_NUMBER;
    if (length > LOGIN_MAX_BYTES) return this.refuseAndClose(session, limit);
    const end = length === NOT_A_NUMBER ? line.end : line.end + length + Terminator.bytes;
    if (end > limit) {
      session.needed = end - start;
      return start;
    }
    const isLogin = line.command === Command.set && length !== NOT_A_NUMBER;
    output.append(isLogin ? lineOf(this.attempt(session, input, line.end, end - Terminator.bytes)) : UNAUTHENTICATED);
    return end;
  }

  private attempt(session: Session, input: Bytes, start: Offset, end: Offset): string {
    const { host, store, turn } = this.context;
    const credentials = input.u8.subarray(start, end);
    const space = credentials.indexOf(Char.space);
    if (input.view.getUint16(end) !== Terminator.crlf) return "CLIENT_ERROR bad command line termination";
    if (space < 0) return "CLIENT_ERROR bad authentication token format";
    turn.stepsLeft -= Steps.login;
    const [name, password] = [credentials.subarray(0, space), credentials.subarray(space + 1)];
    if (!logIn(host.rules.users, name, password, store.counters)) return "CLIENT_ERROR authentication failure";
    session.isLoggedIn = true;
    session.requestPhase = Phase.command;
    session.phase = Phase.command;
    return "STORED";
  }

  private refuseAndClose(session: Session, limit: Offset): Offset {
    this.context.output.append(UNAUTHENTICATED);
    session.close();
    return limit;
  }
}
