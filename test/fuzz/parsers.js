/** Fuzzes the protocols with no socket. Twin servers get the same traffic, one whole and the other in pieces. */
import assert from "node:assert/strict";
import vm from "node:vm";
import { digestOf, shareUsers } from "../../dist/protocol/users.js";
import { Opcode, parsePackets } from "../support/binary.js";
import { Desk } from "../support/desk.js";
import { Random } from "../support/random.js";
import { cut, ITEM_MAX_BYTES, PASSWORD, traffic, USER } from "./traffic.js";

const CONNECTIONS = 300;
/** Far beyond any honest round. It only turns an endless loop into a failure. */
const PATIENCE_MS = 30_000;
const HELD_MAX_BYTES = 16 * 1024 + ITEM_MAX_BYTES;
/** A line and a value of 2 KiB each. */
const HELD_BEFORE_LOGIN_MAX_BYTES = 2 * 2048 + 2;
/** The last step of a turn may add an item, or a piece of a dump. */
const TURN_MAX_BYTES = 256 * 1024 + 64 * 1024;
const SECRET = "for users only";

const usersWith = (password) => shareUsers([digestOf(Buffer.from(USER), Buffer.from(password))]);

export const SETUPS = {
  "an open server": {},
  "a server with short turns": { rules: { stepsPerTurn: 1 } },
  "a server with -Y": { rules: { users: usersWith(PASSWORD) } },
  "a server with -Y and -S": { rules: { users: usersWith(PASSWORD), allowsSasl: true } },
  "a server with another password": { rules: { users: usersWith("unguessed"), allowsSasl: true }, isLocked: true },
};

/** Returns how many connections it made. */
export async function fuzzParsers({ rules, isLocked }, seed) {
  const random = new Random(seed);
  const open = () => Desk.open({ rules, options: { itemMaxBytes: ITEM_MAX_BYTES } });
  const desks = [await open(), await open()];
  const heldMax = isLocked ? HELD_BEFORE_LOGIN_MAX_BYTES : HELD_MAX_BYTES;
  let text;
  const round = () => {
    for (const { cache } of desks) cache.set("a", SECRET);
    for (let nth = 0; nth < CONNECTIONS; nth++) {
      text = traffic(random, rules?.users !== undefined);
      // A cut can leave a long line with no end, which closes the connection. The twin gets no more than that.
      const [inPieces, heard] = converse(desks[1], cut(random, text), heldMax);
      const [whole] = converse(desks[0], [heard].filter(Boolean), heldMax);
      assert.deepEqual(inPieces, whole, "the replies depend on the cuts");
      if (isLocked) assertShutOut(desks[0], whole.replies);
      if (random.chance(0.1)) for (const { cache } of desks) cache.wait(1);
    }
    for (const { pool } of desks) pool.check();
  };
  try {
    // Unlike a timer, this can interrupt a loop.
    vm.runInNewContext("round()", { round }, { timeout: PATIENCE_MS });
  } catch (cause) {
    const sent = JSON.stringify(text.replace(/(.)\1{99,}/gs, (run, char) => `<${run.length} of ${char}>`));
    throw new Error(`${cause.message}\nafter ${sent.slice(0, 2000)}`, { cause });
  }
  return CONNECTIONS;
}

/** Returns the outcome, and what was sent before the connection closed. */
function converse(desk, pieces, heldMax) {
  const caller = desk.connect();
  let heard = "";
  for (const piece of pieces) {
    if (caller.isFinished) break;
    heard += piece;
    caller.say(piece);
    if (caller.inbox.length > heldMax) assert.ok(holdsRetrieval(caller), `it holds ${caller.inbox.length} bytes`);
  }
  const { replies, turnMax, isFinished } = caller;
  caller.release();
  assert.ok(turnMax <= TURN_MAX_BYTES, `one turn sent ${turnMax} bytes`);
  return [{ replies: withoutStats(replies), isFinished }, heard];
}

/** Such a line may be longer than any traffic here. */
function holdsRetrieval({ inbox: { bytes, start, end } }) {
  return /^ *(get|gat)s? /.test(
    Buffer.from(bytes.u8.subarray(start, Math.min(end, start + HELD_MAX_BYTES))).toString(),
  );
}

/** Some of them count turns or processor time. Binary replies must be whole packets, and text must end in a line end. */
function withoutStats(replies) {
  if (replies.startsWith("\x81")) {
    return parsePackets(replies).map((fields) => (fields.opcode === Opcode.stat ? fields.key : fields));
  }
  assert.ok(replies === "" || replies.endsWith("\n"), "a reply is unfinished");
  // A box cursor holds stamps, which each pool starts at random.
  return replies.replace(/(STAT \S+|NEXT) .*/g, "$1");
}

function assertShutOut({ cache }, replies) {
  const isRefusal = ({ opcode, status }) => status !== 0 || opcode === Opcode.saslList || opcode === Opcode.version;
  assert.ok(
    Array.isArray(replies) ? replies.every(isRefusal) : /^(CLIENT_ERROR .*\r\n)*$/.test(replies),
    "a stranger is served",
  );
  assert.deepEqual([cache.items, cache.get("a")], [1, SECRET], "a stranger changed an item");
}
