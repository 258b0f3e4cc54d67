/** What a thread tells the main thread. */
import { parentPort } from "node:worker_threads";
import { DamagedPoolError, OperatorError } from "../../base/errors.js";

export type WorkerMessage =
  | { kind: "ready" }
  | { kind: "shutdown" }
  | { kind: "connection"; isAccepted: boolean; open: number }
  | { kind: "acceptFailure"; errno: number }
  | { kind: "damagedItems"; count: number }
  | { kind: "damage"; message: string }
  | { kind: "refusal"; reason: string; remedy: string };

export function sendToMain(message: WorkerMessage): void {
  parentPort?.postMessage(message);
}

/**
 * Runs a thread's work. A thrown error would lose its class on the way to the main thread, so known errors are sent as
 * messages.
 */
export function reportingFailure(work: () => Promise<void>): Promise<void> {
  // Requests may run in callbacks.
  process.on("uncaughtExceptionMonitor", (error) => {
    if (error instanceof DamagedPoolError || error instanceof OperatorError) fail(error);
  });
  return work().catch(fail);
}

function fail(error: unknown): never {
  if (error instanceof DamagedPoolError) sendToMain({ kind: "damage", message: error.message });
  else if (error instanceof OperatorError) sendToMain({ kind: "refusal", reason: error.reason, remedy: error.remedy });
  else throw error;
  process.exit(1);
}
