/**
 * A pool that lasts only as long as the process, for when no `-e` is given and the default place cannot be written.
 *
 * It is in files from `memfd_create`, and not in /dev/shm, of which a container has only 64 MiB.
 */
import fs from "node:fs";
import { dirname, resolve } from "node:path";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { explainingFailure, systemReason } from "../../base/files.js";
import { checkSyscall, IS_LINUX, libc } from "../../base/libc.js";
import { type Length, MIB } from "../../base/units.js";
import { loadIndex } from "../../indexes/registry.js";
import type { Header } from "../../pmem/header.js";
import { Heap } from "../../pmem/heap/heap.js";
import { lastSequence } from "../../pmem/heap/intent.js";
import { Geometry } from "../../pmem/layout.js";
import { type Mapping, mapShared, preferHugePages, unmap, viewOf } from "../../pmem/mapping.js";
import { mediumOver } from "../../pmem/media/choose.js";
import { formatPool, PoolFile } from "../../pmem/pool-file.js";
import { DEFAULT_DIMENSIONS } from "../../store/boxes/kind.js";
import { accessBytes } from "../../store/item/usage-marks.js";
import { shareState } from "../../store/open/attach.js";
import { heapOver, recoverStore } from "../../store/open/recovery.js";
import { releaseSidecars, type SidecarFiles } from "../../store/open/sidecar-files.js";
import { DEFAULT_POOL_BYTES, headerFor } from "../../store/start/found-pool.js";
import { type StartedStore, type StartRequest, startStore } from "../../store/start/start.js";
import { Gauges } from "../../store/stats/gauges.js";
import { VERSIONS_BYTES, Versions } from "../../store/sync/versions.js";
import { cgroupLimitBytes } from "../process/memory-limit.js";

const MFD_CLOEXEC = 1;
const OWN_FILES = "/proc/self/fd";
/** The process and its buffers, as docs/operations.md sizes them. */
const PROCESS_BYTES: Length = 300 * MIB;
/** The pool, the access file, and the process's marks of verified items. */
const BYTES_PER_POOL_BYTE: number = 1 + 1 / 8 + 1 / 256;

/** Starts on the request's path if it can be written, and otherwise in memory. */
export function startAnywhere(request: StartRequest, warnings: string[]): Promise<StartedStore> {
  const reason = whyUnwritable(request.path);
  return reason === undefined ? startStore(request) : startInMemory(request, reason, warnings);
}

export function isMemoryPool({ path }: PoolFile): boolean {
  return dirname(path) === OWN_FILES;
}

/** Undefined if a pool can be made at `path`, or if one is there: left unused, it would miss writes and deletes. */
function whyUnwritable(path: string): string | undefined {
  if (!IS_LINUX) return undefined;
  try {
    if (fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined) return undefined;
    // access() would answer for root, where -u has changed only the effective user.
    fs.rmdirSync(fs.mkdtempSync(`${path}.probe-`));
    return undefined;
  } catch (error) {
    return ["EACCES", "EPERM", "EROFS"].includes(errorCode(error) ?? "") ? systemReason(error) : undefined;
  }
}

async function startInMemory(request: StartRequest, reason: string, warnings: string[]): Promise<StartedStore> {
  const cause = `cannot create ${quote(resolve(request.path))} (${reason})`;
  const remedy = "let this user write there, or name another file with -e";
  if (request.keepsLog) throw new OperatorError(`${cause}, and --durability power needs a disk`, remedy);
  warnings.push(
    `${cause}, so the pool is in memory only: every item is lost when the server stops or crashes, ` +
      `and direct clients cannot attach; to keep the items, ${remedy}`,
  );
  const poolBytes = fitToLimit(request.poolBytes ?? DEFAULT_POOL_BYTES, warnings);
  const header = headerFor({ ...request, poolBytes }, undefined);
  const indexKind = await loadIndex(header.indexName);
  const geometry = new Geometry(poolBytes);
  const [file, sidecars] = explainingFailure(
    request.path,
    () => [createPool(header), createCompanions(geometry)] as const,
  );
  const versions = new Versions(viewOf(sidecars.versions));
  const heap = heapOver(file.medium, geometry, indexKind, versions);
  recoverStore(heap, indexKind);
  versions.reset(lastSequence(file.medium), undefined);
  return {
    file,
    shared: {
      ...shareState(file.medium, geometry),
      ...sidecars,
      indexName: header.indexName,
      pool: file.mapping,
      isDax: false,
      log: undefined,
      boxDimensions: request.boxDimensions ?? DEFAULT_DIMENSIONS,
    },
    report: {
      lastStart: "created",
      items: 0,
      recoveryMicroseconds: 0,
      recoveries: 0,
      wasChecked: false,
      downtimeSeconds: undefined,
      setAsideAs: undefined,
    },
    gauges: new Gauges(heap.metadata),
    suspect: (): void => versions.suspect(),
    release: (): void => {
      releaseSidecars(sidecars);
      file.release();
    },
  };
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

/** The first descriptor stays open, since it gives the pool its only name. */
function createPool(header: Header): PoolFile {
  const fd = createMemoryFile("stillcached.pool", header.poolBytes);
  const mapping = mapShared(fd, header.poolBytes);
  formatPool(mediumOver(mapping, false), header, Heap.format);
  unmap(mapping);
  const file = PoolFile.open(`${OWN_FILES}/${fd}`);
  if (file === undefined) throw new OperatorError("a pool in memory needs /proc", "mount it, or name a file with -e");
  preferHugePages(file.mapping);
  return file;
}

function createCompanions(geometry: Geometry): SidecarFiles {
  const map = (name: string, length: Length): Mapping => {
    const fd = createMemoryFile(`stillcached.pool.${name}`, length);
    const mapping = mapShared(fd, length);
    fs.closeSync(fd);
    preferHugePages(mapping);
    return mapping;
  };
  return { versions: map("versions", VERSIONS_BYTES), access: map("access", accessBytes(geometry)) };
}

/** It takes memory only as it is written. */
function createMemoryFile(name: string, length: Length): number {
  const fd: number = libc.func("int memfd_create(const char*, unsigned int)")(name, MFD_CLOEXEC);
  checkSyscall("memfd_create", fd);
  fs.ftruncateSync(fd, length);
  return fd;
}
