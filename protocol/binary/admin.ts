/** The binary requests that name no item. */
import { MEMCACHED_VERSION, type Stats } from "../host.js";
import type { Session } from "../session.js";
import { runDetail } from "../stats/detail.js";
import { statsGroup } from "../stats/groups.js";
import { type Context, Steps } from "../turn.js";
import { logIn } from "../users.js";
import { Action, type Operation } from "./opcodes.js";
import { type Packet, Responder, Status } from "./packet.js";

const MECHANISM = "PLAIN";
const DETAIL = "detail ";

export class AdminPackets {
  constructor(
    private readonly context: Context,
    private readonly respond: Responder,
  ) {}

  /** The packet is whole and well formed. */
  run(session: Session, { action, isQuiet }: Operation, packet: Packet): void {
    const { respond } = this;
    const { store, host } = this.context;
    if (action === Action.version) respond.text("", MEMCACHED_VERSION);
    else if (action === Action.stat) this.stat(session, packet);
    else if (action === Action.saslList) respond.text("", MECHANISM);
    else if (action >= Action.saslStart) this.logIn(session, action, packet);
    else if (action === Action.flush && !host.rules.allowsFlush) respond.fail(Status.denied);
    else {
      if (action === Action.flush) store.flushAll(packet.extrasLength > 0 ? packet.exptime(0) : 0);
      if (action === Action.quit) session.close();
      if (!isQuiet) respond.header(Status.ok, 0, 0, 0, 0);
    }
  }

  private stat(session: Session, packet: Packet): void {
    const group = this.statGroup(keyOf(packet));
    if (group === undefined) this.respond.fail(Status.notFound);
    // The stream continues after this turn, so it needs its own responder.
    else session.startStream(statPackets(new Responder(this.context.output).to(packet), group));
  }

  /** In text, `reset` and `detail` have replies of their own. Here they are answered as groups. */
  private statGroup(name: string): Iterable<Stats> | undefined {
    const { store, host } = this.context;
    if (name === "reset") {
      store.counters.reset();
      return [];
    }
    if (!name.startsWith(DETAIL)) return statsGroup(name, this.context);
    const detailed = host.rules.allowsDump ? runDetail(store.counters.prefixes, name.slice(DETAIL.length)) : undefined;
    if (detailed === undefined) return undefined;
    return detailed === "" ? [] : [{ detailed }];
  }

  /** RFC 4616: the identity to act as, the user and the password, with a NUL between each. It takes one step. */
  private logIn(session: Session, action: Action, packet: Packet): void {
    const { store, host, turn } = this.context;
    const message = packet.bytes.u8.subarray(packet.valueStart, packet.valueStart + packet.valueLength);
    const first = message.indexOf(0);
    const second = message.indexOf(0, first + 1);
    const isPlain = action === Action.saslStart && keyOf(packet).toUpperCase() === MECHANISM && second > 0;
    const users = isPlain ? host.rules.users : undefined;
    turn.stepsLeft -= Steps.login;
    session.isLoggedIn = logIn(
      users,
      message.subarray(first + 1, second),
      message.subarray(second + 1),
      store.counters,
    );
    if (session.isLoggedIn) this.respond.text("", "Authenticated");
    else this.respond.fail(Status.denied);
  }
}

function* statPackets(respond: Responder, group: Iterable<Stats>): Generator<void> {
  for (const stats of group) {
    for (const [name, value] of Object.entries(stats)) respond.text(name, String(value));
    yield;
  }
  respond.text("", "");
}

function keyOf({ bytes, keyStart, valueStart }: Packet): string {
  return String.fromCharCode(...bytes.u8.subarray(keyStart, valueStart));
}
