/** The thread that serves request rings. It always runs in Node's event loop. */
import { on } from "node:events";
import net from "node:net";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { OperatorError } from "../../base/errors.js";
import { loadIndex } from "../../indexes/registry.js";
import { Counters } from "../../metrics/counters.js";
import type { Host, Stats } from "../../protocol/host.js";
import { attachStore } from "../../store/open/attach.js";
import { lockWordsIn } from "../../store/sync/node-locks.js";
import { removeOrphanedRings } from "../direct/request-ring.js";
import { RingRequestHandler } from "../direct/ring-request-handler.js";
import { RingServer } from "../direct/ring-server.js";
import { VERSION } from "../process/version.js";
import { Verbosity } from "./verbosity.js";
import { reportingFailure, sendToMain } from "./worker-messages.js";
import type { RingThreadOrder, RingThreadSetup } from "./workers.js";

async function work(setup: RingThreadSetup): Promise<void> {
  // This code is loaded when the first direct client connects, which may be long after the start.
  if (VERSION !== setup.facts.version) {
    throw new OperatorError(`version ${VERSION} was installed over this server's files`, "restart the server");
  }
  removeOrphanedRings(setup.facts.poolPath);
  const store = await attachStore(setup.store, new Counters(setup.counters, setup.id), setup.options, setup.latencies);
  // No request in a ring can call these functions.
  const host: Host = {
    facts: setup.facts,
    rules: setup.rules,
    verbosity: new Verbosity(setup.verbosity),
    sockets: (): Iterable<Stats> => [],
    refreshCertificates: (): undefined => undefined,
    shutDown: (): void => {},
  };
  const takesLocks = (await loadIndex(setup.store.indexName)).openRemote !== undefined;
  const locks = takesLocks ? lockWordsIn(setup.store.marks) : undefined;
  const server = new RingServer(
    store,
    new RingRequestHandler(store, host, locks),
    setup.facts.poolPath,
    setup.doorbell,
  );
  const listener = net.createServer((socket) => server.admit(socket));
  // If descriptors run out, a client gets no ring, and sends its writes over its ordinary connection.
  listener.on("error", () => {});
  sendToMain({ kind: "ready" });

  for await (const [order] of on(parentPort as MessagePort, "message") as AsyncIterable<[RingThreadOrder]>) {
    if (order === "stop") break;
    listener.listen({ fd: setup.doorbell.fd });
  }
  listener.close();
  server.closeAll();
  store.syncLog();
}

await reportingFailure(() => work(workerData as RingThreadSetup));
