/** Finds how much memory this process may use, and warns if the pool is larger. */
import fs from "node:fs";
import os from "node:os";
import { dirname, join } from "node:path";
import { type Length, MIB } from "../../base/units.js";

const CGROUPS = "/sys/fs/cgroup";

/** Undefined if the pool fits in the memory that this process may use. */
export function memoryWarning(poolBytes: Length): string | undefined {
  const [machineBytes, cgroupBytes] = [os.totalmem(), cgroupLimitBytes()];
  const limitBytes = Math.min(machineBytes, cgroupBytes);
  if (poolBytes <= limitBytes) return undefined;
  const holder = cgroupBytes < machineBytes ? "this cgroup may use" : "this machine has";
  return (
    `-m is ${poolBytes / MIB} MiB, but ${holder} only ${Math.floor(limitBytes / MIB)} MiB of memory; ` +
    "as the cache fills, requests will wait for the disk, or a pool in memory will get the server killed"
  );
}

/** Node reads only the limit of the process's own cgroup, but the limits of its parent cgroups apply too. */
export function cgroupLimitBytes(): Length {
  let least = process.constrainedMemory() || Number.POSITIVE_INFINITY;
  const own = readIfThere("/proc/self/cgroup").match(/^0::(.*)$/m)?.[1] ?? "/";
  for (let folder = join(CGROUPS, own, "."); folder.startsWith(CGROUPS); folder = dirname(folder)) {
    // No limit is written as "max".
    least = Math.min(least, Number(readIfThere(join(folder, "memory.max"))) || least);
  }
  return least;
}

function readIfThere(path: string): string {
  try {
    return fs.readFileSync(path, "latin1");
  } catch {
    return "";
  }
}
