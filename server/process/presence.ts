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

/**
 * Tells direct readers that this process serves the pool, until it ends. Returns the instance's id. Where the kernel
 * cannot be asked to put the liveness out, it stays dark.
 */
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

/** It takes the place of the C library's list, which is for robust mutexes, of which Node has none. */
function markAtExit(futexAddress: number): boolean {
  if (SET_ROBUST_LIST === undefined) return false;
  // The kernel reads it when the main thread ends, by when an out-of-memory killer may have reaped the heap.
  const mapping = mapSharedAnonymous(List.bytes);
  const robustList = new Bytes(viewOf(mapping));
  const head = mapping.address;
  robustList.view.setBigInt64(List.first, BigInt(head + List.entry), true);
  robustList.view.setBigInt64(List.futexOffset, BigInt(futexAddress - (head + List.entry)), true);
  robustList.view.setBigInt64(List.entry, BigInt(head), true);
  return libc.func("long syscall(long, long, long)")(SET_ROBUST_LIST, head, List.headBytes) === 0;
}
