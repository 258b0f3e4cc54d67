/** Keeps the pool in memory, with a warning, when no `-e` is given and the default place cannot be written. */
import fs from "node:fs";
import { resolve } from "node:path";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { systemReason } from "../../base/files.js";
import { IS_LINUX } from "../../base/libc.js";
import { type Length, MIB } from "../../base/units.js";
import { DEFAULT_POOL_BYTES } from "../../store/start/found-pool.js";
import { startInMemory } from "../../store/start/in-memory.js";
import { type StartedStore, type StartRequest, startStore } from "../../store/start/start.js";
import { cgroupLimitBytes } from "../process/memory-limit.js";

/** The process and its buffers, as docs/deploy/sizing.md sizes them. */
const PROCESS_BYTES: Length = 300 * MIB;
/** The pool, the access file, and the process's marks of verified items. */
const BYTES_PER_POOL_BYTE: number = 1 + 1 / 8 + 1 / 256;

/** Starts on the request's path if it can be written, and otherwise in memory. */
export function startAnywhere(request: StartRequest, warnings: string[]): Promise<StartedStore> {
  const reason = whyUnwritable(request.path);
  return reason === undefined ? startStore(request) : fallBack(request, reason, warnings);
}

/**
 * Why no pool can be created at `path`. Undefined if one can, or if one exists: a pool that was left unused would miss
 * writes and deletes, and serve stale items later.
 */
function whyUnwritable(path: string): string | undefined {
  if (!IS_LINUX) return undefined;
  try {
    if (fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined) return undefined;
    // access() checks the real user, which is still root when -u has changed only the effective user.
    fs.rmdirSync(fs.mkdtempSync(`${path}.probe-`));
    return undefined;
  } catch (error) {
    return ["EACCES", "EPERM", "EROFS"].includes(errorCode(error) ?? "") ? systemReason(error) : undefined;
  }
}

function fallBack(request: StartRequest, reason: string, warnings: string[]): Promise<StartedStore> {
  const cause = `cannot create ${quote(resolve(request.path))} (${reason})`;
  const remedy = "let this user write there, or name another file with -e";
  if (request.keepsLog) throw new OperatorError(`${cause}, and --durability power needs a disk`, remedy);
  warnings.push(
    `${cause}, so the pool is in memory only: every item is lost when the server stops or crashes, ` +
      `and direct clients cannot attach; to keep the items, ${remedy}`,
  );
  const poolBytes = fitToLimit(request.poolBytes ?? DEFAULT_POOL_BYTES, warnings);
  return startInMemory({ ...request, poolBytes });
}

/** These pages cannot be written to a disk, so a full pool above the cgroup's limit would get the server killed. */
function fitToLimit(askedBytes: Length, warnings: string[]): Length {
  const limitBytes = cgroupLimitBytes();
  const fittingBytes = Math.floor((limitBytes - PROCESS_BYTES) / BYTES_PER_POOL_BYTE / MIB) * MIB;
  const poolBytes = Math.max(fittingBytes, DEFAULT_POOL_BYTES);
  if (poolBytes >= askedBytes) return askedBytes;
  const neededMib = Math.ceil((askedBytes * BYTES_PER_POOL_BYTE + PROCESS_BYTES) / MIB);
  warnings.push(
    `-m is lowered to ${poolBytes / MIB}, since a pool in memory must fit the limit of ${Math.floor(limitBytes / MIB)} MiB; ` +
      `-m ${askedBytes / MIB} needs a limit of ${neededMib} MiB`,
  );
  return poolBytes;
}
