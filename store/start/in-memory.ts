/**
 * Starts a pool that lasts only as long as the process. It is in files from `memfd_create`, and not in /dev/shm, of
 * which a container has only 64 MiB.
 */
import fs from "node:fs";
import { dirname } from "node:path";
import { OperatorError } from "../../base/errors.js";
import { explainingFailure } from "../../base/files.js";
import { checkSyscall, libc } from "../../base/libc.js";
import type { Length } from "../../base/units.js";
import { loadIndex } from "../../indexes/registry.js";
import type { Header } from "../../pmem/header.js";
import { Heap } from "../../pmem/heap/heap.js";
import { lastSequence } from "../../pmem/heap/intent.js";
import { Geometry } from "../../pmem/layout.js";
import { type Mapping, mapShared, preferHugePages, unmap, viewOf } from "../../pmem/mapping.js";
import { mediumOver } from "../../pmem/media/choose.js";
import { formatPool, PoolFile } from "../../pmem/pool-file.js";
import { DEFAULT_DIMENSIONS, heapOver } from "../boxes/kind.js";
import { usageMarksBytes } from "../item/usage-marks.js";
import { shareState, usageMarksOf } from "../open/attach.js";
import { recoverStore } from "../open/recovery.js";
import { releaseSidecars, type SidecarFiles } from "../open/sidecar-files.js";
import { Gauges } from "../stats/gauges.js";
import { SHARED_WORDS_BYTES } from "../sync/shared-words.js";
import { Versions } from "../sync/versions.js";
import { headerFor } from "./found-pool.js";
import type { StartedStore, StartRequest } from "./start.js";

const MFD_CLOEXEC = 1;
const OWN_FILES = "/proc/self/fd";

export function isMemoryPool({ path }: PoolFile): boolean {
  return dirname(path) === OWN_FILES;
}

export async function startInMemory(request: StartRequest): Promise<StartedStore> {
  const header = headerFor(request, undefined);
  const indexKind = await loadIndex(header.indexName);
  const geometry = new Geometry(header.poolBytes);
  const [file, sidecars] = explainingFailure(
    request.path,
    () => [createPool(header), createSidecars(geometry)] as const,
  );
  const versions = new Versions(viewOf(sidecars.versions));
  const heap = heapOver(file.medium, geometry, indexKind, versions);
  recoverStore(heap, indexKind);
  versions.reset(lastSequence(file.medium));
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
    gauges: new Gauges(heap.metadata, usageMarksOf(sidecars, geometry)),
    // No later start will see this pool.
    suspect: (): void => {},
    release: (): void => {
      releaseSidecars(sidecars);
      file.release();
    },
  };
}

/** The first descriptor stays open, since the pool's only path is that descriptor's entry in /proc. */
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

function createSidecars(geometry: Geometry): SidecarFiles {
  const map = (name: string, length: Length): Mapping => {
    const fd = createMemoryFile(`stillcached.pool.${name}`, length);
    const mapping = mapShared(fd, length);
    fs.closeSync(fd);
    preferHugePages(mapping);
    return mapping;
  };
  return { versions: map("versions", SHARED_WORDS_BYTES), marks: map("access", usageMarksBytes(geometry)) };
}

/** It takes memory only as it is written. */
function createMemoryFile(name: string, length: Length): number {
  const fd: number = libc.func("int memfd_create(const char*, unsigned int)")(name, MFD_CLOEXEC);
  checkSyscall("memfd_create", fd);
  fs.ftruncateSync(fd, length);
  return fd;
}
