/**
 * Runs the request in one cell of a request ring. The client can write the cell at any moment, so each field is read
 * once, and the request is copied before it is parsed.
 */
import { Bytes, copyBytes } from "../../base/bytes.js";
import type { Offset } from "../../base/units.js";
import { Counter } from "../../metrics/counters.js";
import type { Host } from "../../protocol/host.js";
import { Output } from "../../protocol/output.js";
import { Protocols } from "../../protocol/protocols.js";
import { Cell, CellStatus } from "../../protocol/ring-layout.js";
import { Phase, Session } from "../../protocol/session.js";
import { Command, isMeta, isRetrieval, takesKey } from "../../protocol/text/commands.js";
import { Line } from "../../protocol/text/line.js";
import type { Store } from "../../store/store.js";
import { holderOf, isLeased, UNLOCKED } from "../../store/sync/node-locks.js";

export class RingRequestHandler {
  private readonly request: Bytes = Bytes.allocate(Cell.contentMax + 64);
  private readonly line: Line = new Line();
  private readonly output: Output = new Output();
  private readonly protocols: Protocols;
  private session: Session = new Session();

  constructor(
    private readonly store: Store,
    host: Host,
    /** The node locks that clients take before a write. Undefined if the index has none. */
    private readonly locks: Int32Array | undefined,
  ) {
    // The file's permissions take the place of a login. One step in a turn ensures that only the checked request runs.
    const rules = { ...host.rules, protocol: "ascii", users: undefined, stepsPerTurn: 1 } as const;
    this.protocols = new Protocols(store, this.output, { ...host, rules });
  }

  tick(): void {
    this.protocols.sampler.tick(performance.now());
    this.store.background.tick();
  }

  /** False if the cell holds anything but one whole request about one item. */
  answer(ring: Bytes, cell: Offset, holder: number): boolean {
    const { view } = ring;
    const length = view.getUint32(cell + Cell.length, true);
    if (length > Cell.contentMax) return false;
    copyBytes(this.request, 0, ring, cell + Cell.content, length);
    if (!this.line.split(this.request, 0, length) || !isAllowed(this.line.command)) return false;

    const locks = this.line.command === Command.get ? undefined : this.locks;
    const lock = view.getUint32(cell + Cell.lock, true);
    const token = view.getInt32(cell + Cell.token, true);
    if (locks !== undefined) {
      if (lock >= locks.length || holderOf(token) !== holder) return false;
      if (Atomics.load(locks, lock) !== token || !isLeased(token, Date.now())) {
        this.store.counters.add(Counter.lateWrites, 1);
        view.setInt32(cell + Cell.status, CellStatus.late, true);
        return true;
      }
    }
    const isWhole = this.run(length);
    if (locks !== undefined) Atomics.compareExchange(locks, lock, token, UNLOCKED);
    if (isWhole) this.reply(ring, cell);
    return isWhole;
  }

  trim(): void {
    this.output.end = 0;
    this.output.shrink();
  }

  private run(length: number): boolean {
    this.output.end = 0;
    const end = this.protocols.consume(this.session, this.request, 0, length, false);
    if (end === length && this.session.phase === Phase.command) return true;
    this.session = new Session();
    return false;
  }

  private reply(ring: Bytes, cell: Offset): void {
    const { bytes } = this.output;
    const end: number = this.output.end;
    const fits = end <= Cell.contentMax;
    if (fits) copyBytes(ring, cell + Cell.content, bytes, 0, end);
    ring.view.setUint32(cell + Cell.length, fits ? end : 0, true);
    ring.view.setInt32(cell + Cell.status, fits ? CellStatus.answered : CellStatus.tooLarge, true);
    this.store.counters.add(Counter.mailboxRequests, 1);
  }
}

function isAllowed(command: Command): boolean {
  return command === Command.get || (takesKey(command) && !isRetrieval(command) && !isMeta(command));
}
