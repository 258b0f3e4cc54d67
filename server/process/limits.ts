/** Resource limits: how many connections and request rings fit in `ulimit -n`, and the size of core files. */
import { OperatorError } from "../../base/errors.js";
import { checkSyscall, IS_LINUX, libc } from "../../base/libc.js";

type Rlimit = (resource: number, softAndHard: BigUint64Array) => number;
const getrlimit: Rlimit = libc.func("int getrlimit(int, void*)");
const setrlimit: Rlimit = libc.func("int setrlimit(int, void*)");

const RLIMIT_CORE = 4;
const RLIMIT_NOFILE: number = IS_LINUX ? 7 : 8;
/** For listeners, event loops, io_uring and pipes, and for the modules that are loaded in parallel at the start. */
const OWN_DESCRIPTORS = 64;
const OWN_DESCRIPTORS_PER_THREAD = 24;

export function ownDescriptors(threads: number): number {
  return OWN_DESCRIPTORS + threads * OWN_DESCRIPTORS_PER_THREAD;
}

/** The most connections, up to `wanted`, that leave the process the descriptors that it needs for itself. */
export function affordableConnections(wanted: number, threads: number): number {
  const limit = descriptorLimit(wanted + ownDescriptors(threads));
  const spare = limit - ownDescriptors(threads);
  if (spare < 1) {
    throw new OperatorError(`${limit} open files are too few for ${threads} threads`, "raise ulimit -n, or lower -t");
  }
  return Math.min(wanted, spare);
}

/** The most request rings, up to `wanted`, that fit in the descriptors left by the connections and the ring thread. */
export function affordableRings(wanted: number, connections: number, threads: number): number {
  const taken = connections + ownDescriptors(threads + 1);
  return Math.max(0, Math.min(wanted, descriptorLimit(taken + wanted) - taken));
}

/** Node has raised the soft limit to the hard one. Root may raise that too. */
function descriptorLimit(wanted: number): number {
  const needed = BigInt(wanted);
  if (limitsOf(RLIMIT_NOFILE)[1] < needed) setrlimit(RLIMIT_NOFILE, BigUint64Array.of(needed, needed));
  return Number(limitsOf(RLIMIT_NOFILE)[0]);
}

export function allowCoreFiles(): void {
  const [, hard] = limitsOf(RLIMIT_CORE);
  checkSyscall("setrlimit", setrlimit(RLIMIT_CORE, BigUint64Array.of(hard, hard)));
}

function limitsOf(resource: number): BigUint64Array {
  const limits = new BigUint64Array(2);
  checkSyscall("getrlimit", getrlimit(resource, limits));
  return limits;
}
