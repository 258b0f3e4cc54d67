/** The thread that serves mailboxes. Unlike a worker it lives in Node's event loop. */
import { on } from "node:events";
import net from "node:net";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { loadIndex } from "../../indexes/registry.js";
import { OperatorError } from "../../pmem/errors.js";
import type { Host, Stats } from "../../protocol/host.js";
import { Counters } from "../../store/counters.js";
import { lockWordsIn } from "../../store/node-locks.js";
import { attachStore } from "../../store/shared.js";
import { reportingFailure, tell } from "../news.js";
import { Verbosity } from "../verbosity.js";
import { VERSION } from "../version.js";
import type { MailboxesOrder, MailboxesSetup } from "../workers.js";
import { Clerk } from "./clerk.js";
import { removeLeftovers } from "./mailbox.js";
import { PostOffice } from "./post-office.js";

async function work(setup: MailboxesSetup): Promise<void> {
  // This code is read at the first ring, which may be long after the start.
  if (VERSION !== setup.facts.version) {
    throw new OperatorError(`version ${VERSION} was installed over this server's files`, "restart the server");
  }
  removeLeftovers(setup.facts.poolPath);
  const store = await attachStore(setup.store, new Counters(setup.counters, setup.id), setup.options, setup.latencies);
  // No request in a mailbox reaches these.
  const host: Host = {
    facts: setup.facts,
    rules: setup.rules,
    verbosity: new Verbosity(setup.verbosity),
    sockets: (): Iterable<Stats> => [],
    refreshCertificates: (): undefined => undefined,
    shutDown: (): void => {},
  };
  const takesLocks = (await loadIndex(setup.store.indexName)).openRemote !== undefined;
  const locks = takesLocks ? lockWordsIn(setup.store.access) : undefined;
  const office = new PostOffice(store, new Clerk(store, host, locks), setup.facts.poolPath, setup.doorbell);
  const listener = net.createServer((socket) => office.admit(socket));
  // With no descriptor to spare, a client waits in vain and then writes over its connection.
  listener.on("error", () => {});
  tell({ kind: "ready" });

  for await (const [order] of on(parentPort as MessagePort, "message") as AsyncIterable<[MailboxesOrder]>) {
    if (order === "stop") break;
    listener.listen({ fd: setup.doorbell.fd });
  }
  listener.close();
  office.closeAll();
  store.commit();
}

await reportingFailure(() => work(workerData as MailboxesSetup));
