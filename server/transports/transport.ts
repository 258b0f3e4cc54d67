import type { Service } from "../service.js";
import type { Terminator } from "../tls/terminator.js";

/** Moves one thread's bytes between sockets and connections. */
export interface Transport {
  /** Serves for about `durationMs`. Returns false once told to stop, with every connection closed. */
  serve(durationMs: number): boolean | Promise<boolean>;
}

export interface TransportKind {
  /** Throws, with the reason, if this system does not allow it on so many threads. */
  probe(threads: number): void;
  /** The intercom brings new connections, and the order to stop. Only `net` takes a terminator. */
  open(service: Service, intercomFd: number, tls: Terminator | undefined): Transport;
}
