/** The thread that serves mailboxes. Unlike a worker it lives in Node's event loop. */
import { once } from "node:events";
import net from "node:net";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { loadIndex } from "../../indexes/registry.js";
import type { Host, Stats } from "../../protocol/host.js";
import { Counters } from "../../store/counters.js";
import { lockWordsIn } from "../../store/node-locks.js";
import { attachStore } from "../../store/shared.js";
import { reportingFailure, tell } from "../news.js";
import { Verbosity } from "../verbosity.js";
import type { MailboxesSetup } from "../workers.js";
import { Clerk } from "./clerk.js";
import { PostOffice } from "./post-office.js";

async function work(setup: MailboxesSetup): Promise<void> {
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
  const listener = net.createServer((socket) => office.admit(socket)).listen({ fd: setup.doorbell.fd });
  // With no descriptor to spare, a client waits in vain and then writes over its connection.
  listener.on("error", () => {});
  tell({ kind: "ready" });

  await once(parentPort as MessagePort, "message");
  listener.close();
  office.closeAll();
  store.commit();
}

await reportingFailure(() => work(workerData as MailboxesSetup));
