/** Brings a worker its new connections and the order to stop: from its pipe, and on the first worker from the listeners too. */
import { close } from "../process/descriptors.js";
import type { Acceptor } from "./acceptor.js";
import { ACCEPT, readMessages, STOP } from "./worker-pipe.js";

/** A transport's way to wait for descriptors. It calls `Arrivals.read` with each that is readable. */
export interface Watcher {
  add(fd: number): void;
  remove(fd: number): void;
}

export class Arrivals {
  private watcher: Watcher | undefined;
  private isAccepting: boolean = false;

  constructor(
    private readonly pipeFd: number,
    private readonly acceptor?: Acceptor,
  ) {}

  watchWith(watcher: Watcher): void {
    this.watcher = watcher;
    watcher.add(this.pipeFd);
  }

  /** Returns messages as a worker pipe has them: new connections, and STOP. After that, nothing is watched. */
  read(fd: number): number[] {
    const messages: number[] = [];
    if (fd === this.pipeFd) this.readPipe(messages);
    else if (this.isAccepting) this.accept(fd, messages);
    return messages;
  }

  private readPipe(messages: number[]): void {
    for (const message of readMessages(this.pipeFd)) {
      if (message === ACCEPT) this.setAccepting(true);
      else messages.push(message);
      if (message !== STOP) continue;
      this.setAccepting(false);
      this.watcher?.remove(this.pipeFd);
      for (const { fd } of this.acceptor?.listeners ?? []) close(fd);
      return;
    }
  }

  private accept(fd: number, messages: number[]): void {
    for (const listener of this.acceptor?.listeners ?? []) {
      if (listener.fd === fd && !this.acceptor?.acceptWaiting(listener, messages)) this.setAccepting(false);
    }
  }

  private setAccepting(isAccepting: boolean): void {
    if (isAccepting === this.isAccepting) return;
    this.isAccepting = isAccepting;
    for (const { fd } of this.acceptor?.listeners ?? []) {
      if (isAccepting) this.watcher?.add(fd);
      else this.watcher?.remove(fd);
    }
  }
}
