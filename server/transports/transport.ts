import type { Output } from "../../protocol/output.js";
import type { TextProtocol } from "../../protocol/text/text-protocol.js";
import type { Store } from "../../store/store.js";
import type { BufferPool } from "../buffer-pool.js";

/** What a worker gives its transport to work with. */
export interface Service {
  readonly store: Store;
  readonly protocol: TextProtocol;
  readonly output: Output;
  readonly pool: BufferPool;
  /** Brings new connections, and the order to stop. */
  readonly mailboxFd: number;
}

/** Moves one thread's bytes between sockets and connections. */
export interface Transport {
  /** Serves for about `durationMs`. Returns false once told to stop, with every connection closed. */
  serve(durationMs: number): boolean | Promise<boolean>;
}

export interface TransportKind {
  /** Throws, with the reason, if this system does not allow it on so many threads. */
  probe(threads: number): void;
  open(service: Service): Transport;
}

/** Tells the store the time. A transport does so after each wait, before it runs any request. */
export function setClock(store: Store): void {
  store.setClock(Math.floor(Date.now() / 1000));
}
