// Kills the process with this id and takes its private memory at once, as an out-of-memory killer may.
import { checkSyscall, libc } from "../../dist/base/libc.js";

const syscall = libc.func("long syscall(long, long, long)");
const PIDFD_OPEN = 434;
const PROCESS_MRELEASE = 448;

const pid = Number(process.argv[2]);
const pidFd = checkSyscall("pidfd_open", syscall(PIDFD_OPEN, pid, 0));
process.kill(pid, "SIGKILL");
// It fails if the process was quicker.
syscall(PROCESS_MRELEASE, pidFd, 0);
