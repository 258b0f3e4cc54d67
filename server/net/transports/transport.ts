import type { Terminator } from "../tls/terminator.js";
import type { WorkerContext } from "../worker-context.js";

/** Moves one thread's bytes between sockets and connections. */
export interface Transport {
  /** Serves for about `durationMs`. Returns false once told to stop, with every connection closed. */
  serve(durationMs: number): boolean | Promise<boolean>;
}

export interface TransportKind {
  /** Throws, with the reason, if this system does not allow it on so many threads. */
  probe(threads: number): void;
  /** The pipe brings new connections, and the order to stop. Only `net` takes a terminator. */
  open(context: WorkerContext, pipeFd: number, tls: Terminator | undefined): Transport;
}
