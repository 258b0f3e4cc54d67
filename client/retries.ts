import type { Request } from "./queue.js";

/**
 * Which of a lost link's unanswered requests may go out again: a read, once. A read stays behind too if a later write may
 * have changed what it reads, since it would then see its own future.
 */
export function retriesAmong(unanswered: readonly Request[]): Set<Request> {
  const retries = new Set<Request>();
  /** Undefined stands for any key. */
  const writtenLater = new Set<string | undefined>();
  for (const request of unanswered.toReversed()) {
    const { key, writes } = request.command;
    const isOvertaken =
      key === undefined ? writtenLater.size > 0 : writtenLater.has(key) || writtenLater.has(undefined);
    if (writes) writtenLater.add(key);
    else if (!request.isRetry && !isOvertaken) retries.add(request);
  }
  return retries;
}
