/** The addresses of sockets that Node does not hold, in memcached's notation. */
import { SocketAddress } from "node:net";
import { IS_LINUX, libc } from "../../base/libc.js";

type GetName = (fd: number, address: Buffer, length: Int32Array) => number;
const getsockname: GetName = libc.func("int getsockname(int, void*, void*)");
const getpeername: GetName = libc.func("int getpeername(int, void*, void*)");

export const enum Family {
  unix = 1,
  inet = 2,
}

/** Offsets in a `sockaddr`. Linux begins it with 16 bits of family, and the BSDs with a length and 8 bits. */
export const enum Sockaddr {
  path = 2,
  port = 2,
  inet = 4,
  inet6 = 8,
  bytes = 128,
}
export const FAMILY_AT: number = IS_LINUX ? 0 : 1;

export function localName(fd: number): string | undefined {
  return nameFrom(getsockname, fd);
}

/** The client of a Unix socket has no name, so the listener's name is used. */
export function peerName(fd: number): string | undefined {
  const name = nameFrom(getpeername, fd);
  return name === "unix:" ? localName(fd) : name;
}

/** Percent-encodes the text into one word of ASCII, for a value of `stats`. */
export function statWord(text: string): string {
  return text.replace(/[^!-$&-~]+/g, (run) => Buffer.from(run).toString("hex").toUpperCase().replace(/../g, "%$&"));
}

function nameFrom(getName: GetName, fd: number): string | undefined {
  const address = Buffer.alloc(Sockaddr.bytes);
  if (getName(fd, address, Int32Array.of(address.length)) < 0) return undefined;
  const family = address[FAMILY_AT];
  if (family === Family.unix) return `unix:${statWord(address.toString("utf8", Sockaddr.path).split("\0")[0])}`;
  const port = address.readUInt16BE(Sockaddr.port);
  if (family === Family.inet) return `tcp:${address.subarray(Sockaddr.inet, Sockaddr.inet + 4).join(".")}:${port}`;
  const groups = address.toString("hex", Sockaddr.inet6, Sockaddr.inet6 + 16).replace(/....(?!$)/g, "$&:");
  return `tcp6:[${new SocketAddress({ address: groups, family: "ipv6" }).address}]:${port}`;
}
