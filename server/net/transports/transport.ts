/** The interface of a transport, which moves one thread's bytes between sockets and connections. */
import type { Arrivals } from "../arrivals.js";
import type { TlsTerminator } from "../tls/terminator.js";
import type { WorkerContext } from "../worker-context.js";

export interface Transport {
  /** Serves for about `durationMs`. Returns false once told to stop, with every connection closed. */
  serve(durationMs: number): boolean | Promise<boolean>;
}

export interface TransportKind {
  /** Throws, with the reason, if this system cannot run the transport on this many threads. */
  probe(threads: number): void;
  /** `tls` is for `net`. The others use the context's. */
  open(context: WorkerContext, arrivals: Arrivals, tls: TlsTerminator | undefined): Transport;
}
