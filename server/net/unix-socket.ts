/** Opens a listener on a Unix socket. */
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { systemReason } from "../../base/files.js";
import { checkSyscall, IS_LINUX, libc } from "../../base/libc.js";
import type { Listener } from "./listen.js";
import { FAMILY_AT, Family, Sockaddr } from "./socket-names.js";

const socket: (family: number, type: number, protocol: number) => number = libc.func("int socket(int, int, int)");
const bind: (fd: number, address: Buffer, length: number) => number = libc.func("int bind(int, void*, int)");
const listen: (fd: number, backlog: number) => number = libc.func("int listen(int, int)");

const SOCK_STREAM = 1;
const PATH_MAX_BYTES: number = IS_LINUX ? 107 : 103;
const ALL_PERMISSIONS = 0o777;
const ELSEWHERE = "name another path with -s";

/** It does not use Node's `listen`, because Node deletes the file when we take the descriptor from it. */
export async function listenOnPath(path: string, mode: number, backlog: number): Promise<Listener> {
  const cannot = `cannot listen on ${quote(path)}`;
  if (Buffer.byteLength(path) > PATH_MAX_BYTES) {
    throw new OperatorError(`${cannot}: the path is longer than ${PATH_MAX_BYTES} bytes`, ELSEWHERE);
  }
  try {
    const found = fs.lstatSync(path, { throwIfNoEntry: false });
    if (found?.isSocket() === false) throw new OperatorError(`${cannot}: another kind of file is there`, ELSEWHERE);
    if (found && (await isAnswered(path))) throw new OperatorError(`${cannot}: it is in use`, ELSEWHERE);
    if (found) fs.unlinkSync(path);
    return { fd: bindTo(path, mode, backlog), name: quote(path), address: undefined, isSecure: false };
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(`${cannot}: ${systemReason(error)}`, ELSEWHERE);
  }
}

/** Whether a server is listening there. The file that a killed server left behind refuses connections. */
async function isAnswered(path: string): Promise<boolean> {
  const probe = net.connect({ path });
  try {
    await once(probe, "connect");
    return true;
  } catch (error) {
    if (errorCode(error) === "ECONNREFUSED") return false;
    throw error;
  } finally {
    probe.destroy();
  }
}

function bindTo(path: string, mode: number, backlog: number): number {
  const address = Buffer.alloc(Sockaddr.path + PATH_MAX_BYTES + 1);
  address[FAMILY_AT] = Family.unix;
  address.write(path, Sockaddr.path);
  const fd = checkSyscall("socket", socket(Family.unix, SOCK_STREAM, 0));
  // With the umask, the file has the right mode from the moment that it is created.
  const usualMask = process.umask(~mode & ALL_PERMISSIONS);
  try {
    checkSyscall("bind", bind(fd, address, address.length));
    checkSyscall("listen", listen(fd, backlog));
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  } finally {
    process.umask(usualMask);
  }
}
