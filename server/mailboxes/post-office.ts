import type { Socket } from "node:net";
import { Counter } from "../../store/counters.js";
import type { Store } from "../../store/store.js";
import type { Clerk } from "./clerk.js";
import type { Doorbell } from "./doorbell.js";
import { Mailbox } from "./mailbox.js";

/** Gives out mailboxes, and goes round those that are awake, once in each turn of the event loop. */
export class PostOffice {
  /** By holder. */
  private readonly mailboxes: Map<number, Mailbox> = new Map();
  /** Not a Set: an old one rebuilds its table in V8's old generation as members come and go, 120 bytes for each ring. */
  private awake: Mailbox[] = [];
  private isPolling: boolean = false;

  constructor(
    private readonly store: Store,
    private readonly clerk: Clerk,
    private readonly poolPath: string,
    private readonly doorbell: Doorbell,
  ) {}

  /** A client that is turned away writes over its connection. */
  admit(socket: Socket): void {
    // "close" follows.
    socket.on("error", () => {});
    const mailbox = this.mailboxes.size < this.doorbell.mailboxesMax ? this.tryToOpen(socket) : undefined;
    if (mailbox === undefined) {
      this.store.counters.add(Counter.mailboxesRefused, 1);
      socket.destroy();
      return;
    }
    this.mailboxes.set(mailbox.holder, mailbox);
    this.store.counters.add(Counter.mailboxesOpened, 1);
    socket.on("data", () => this.wake(mailbox));
    socket.on("close", () => this.close(mailbox));
  }

  closeAll(): void {
    for (const mailbox of this.mailboxes.values()) this.close(mailbox);
  }

  private tryToOpen(socket: Socket): Mailbox | undefined {
    let holder = 1;
    while (this.mailboxes.has(holder)) holder++;
    try {
      return new Mailbox(holder, socket, this.poolPath, this.doorbell);
    } catch {
      // A full disk or a folder that cannot be written is no reason to stop serving.
      return undefined;
    }
  }

  private isOpen(mailbox: Mailbox): boolean {
    return this.mailboxes.get(mailbox.holder) === mailbox;
  }

  private wake(mailbox: Mailbox): void {
    if (!this.isOpen(mailbox)) return;
    mailbox.wake(performance.now());
    if (!this.awake.includes(mailbox)) this.awake.push(mailbox);
    if (!this.isPolling) this.round();
  }

  private readonly round = (): void => {
    const { clerk, store } = this;
    clerk.tick();
    for (const mailbox of this.awake) {
      if (mailbox.take(clerk)) continue;
      store.counters.add(Counter.mailboxesGarbled, 1);
      this.close(mailbox);
    }
    store.commit();
    const nowMs = performance.now();
    for (const mailbox of this.awake) mailbox.publish(nowMs);
    this.awake = this.awake.filter((mailbox) => !mailbox.fallsAsleep(nowMs));
    this.isPolling = this.awake.length > 0;
    if (this.isPolling) setImmediate(this.round);
    else {
      clerk.trim();
      store.publishFlushes();
    }
  };

  private close(mailbox: Mailbox): void {
    if (!this.isOpen(mailbox)) return;
    this.mailboxes.delete(mailbox.holder);
    this.awake = this.awake.filter((other) => other !== mailbox);
    mailbox.close();
    this.store.counters.add(Counter.mailboxesClosed, 1);
  }
}
