/** Decides which unanswered requests may be sent again after a link fails. */
import type { Request } from "./queue.js";

/**
 * Only a read is retried, and only once. It is not retried if a later write may have changed its key, because it would
 * then return a value that was written after it.
 */
export function retriesAmong(unanswered: readonly Request[]): Set<Request> {
  const retries = new Set<Request>();
  /** Undefined stands for any key. */
  const writtenLater = new Set<string | undefined>();
  for (const request of unanswered.toReversed()) {
    const { key, writes } = request.command;
    const mayHaveChanged =
      key === undefined ? writtenLater.size > 0 : writtenLater.has(key) || writtenLater.has(undefined);
    if (writes) writtenLater.add(key);
    else if (!request.isRetry && !mayHaveChanged) retries.add(request);
  }
  return retries;
}
