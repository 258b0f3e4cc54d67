/**
 * Lets direct readers see whether the server is alive. A robust futex makes the kernel mark the server as dead when the
 * process ends, even by `kill -9`.
 */
import fs from "node:fs";
import { Bytes } from "../../base/bytes.js";
import { IS_LINUX, libc } from "../../base/libc.js";
import { type Mapping, mapSharedAnonymous, viewOf } from "../../pmem/mapping.js";
import { PRESENCE_AT, ServerLiveness } from "../../store/sync/server-liveness.js";

const SET_ROBUST_LIST: number | undefined = IS_LINUX
  ? ({ x64: 273, arm64: 99 } as Record<string, number>)[process.arch]
  : undefined;

/** `struct robust_list_head`, and then the list's one entry. */
const enum List {
  first = 0,
  futexOffset = first + 8,
  pending = futexOffset + 8,
  headBytes = pending + 8,
  entry = headBytes,
  bytes = entry + 8,
}

/** Returns the instance's id. On a system with no robust futexes, the server is never marked as alive. */
export function markServerAlive(poolPath: string, versions: Mapping, addresses: readonly string[]): string {
  const liveness = new ServerLiveness(viewOf(versions));
  // A pool that is only in memory has no file of versions beside it.
  const inodeOf = (path: string): bigint => fs.statSync(path, { bigint: true, throwIfNoEntry: false })?.ino ?? 0n;
  liveness.describe(addresses.toSorted().join(), {
    pool: inodeOf(poolPath),
    versions: inodeOf(`${poolPath}.versions`),
  });
  // The main thread's id is the process's.
  if (markAtExit(versions.address + PRESENCE_AT)) liveness.markAlive(process.pid);
  return liveness.instance;
}

/** Replaces the C library's robust list. That list is only for robust mutexes, and Node uses none. */
function markAtExit(futexAddress: number): boolean {
  if (SET_ROBUST_LIST === undefined) return false;
  // The kernel reads the list when the main thread ends. It is shared memory, because the out-of-memory killer may have
  // freed the heap by then.
  const mapping = mapSharedAnonymous(List.bytes);
  const robustList = new Bytes(viewOf(mapping));
  const head = mapping.address;
  robustList.view.setBigInt64(List.first, BigInt(head + List.entry), true);
  robustList.view.setBigInt64(List.futexOffset, BigInt(futexAddress - (head + List.entry)), true);
  robustList.view.setBigInt64(List.entry, BigInt(head), true);
  return libc.func("long syscall(long, long, long)")(SET_ROBUST_LIST, head, List.headBytes) === 0;
}
