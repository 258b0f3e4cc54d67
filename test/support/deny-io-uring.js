// Preloaded into a server, this makes the kernel refuse io_uring to it, as Docker's default seccomp profile does.
import koffi from "koffi";

const prctl = koffi.load(null).func("int prctl(int, unsigned long, uintptr_t, unsigned long, unsigned long)");
const PR_SET_SECCOMP = 22;
const PR_SET_NO_NEW_PRIVS = 38;
const SECCOMP_MODE_FILTER = 2;
const IO_URING_SETUP = 425;
const FAIL_WITH_EPERM = 0x00050001;
const ALLOW = 0x7fff0000;

// Load the call's number; unless it is io_uring_setup, skip one instruction; fail; allow.
const filter = new Uint32Array(new ArrayBuffer(32));
filter.set([0x20, 0, 0x01000015, IO_URING_SETUP, 0x06, FAIL_WITH_EPERM, 0x06, ALLOW]);
const program = new BigUint64Array(new ArrayBuffer(16));
program.set([4n, koffi.address(filter)]);

if (
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
  prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, koffi.address(program), 0, 0)
) {
  throw new Error(`prctl failed with errno ${koffi.errno()}`);
}
