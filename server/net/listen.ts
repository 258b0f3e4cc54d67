/** Resolves the addresses of `-l`, and opens TCP listeners on them. */
import dns from "node:dns/promises";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { takeDescriptor } from "../process/descriptors.js";

const LOOPBACK_V4 = "127.0.0.1";
const LOOPBACK_V6 = "::1";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
  /** It is exempt from TLS. */
  readonly isPlain: boolean;
}

/** A numeric address. One that is `optional` is left out on a host that lacks it. */
export interface Address extends Endpoint {
  readonly optional: boolean;
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return net.isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Every address that the endpoints stand for; with none, the loopback addresses. */
export async function resolveEndpoints(endpoints: readonly Endpoint[], port: number): Promise<Address[]> {
  if (endpoints.length === 0) {
    return [LOOPBACK_V4, LOOPBACK_V6].map((host) => ({ host, port, isPlain: false, optional: host === LOOPBACK_V6 }));
  }
  return withoutRepeats((await Promise.all(endpoints.map(resolve))).flat());
}

export function withoutRepeats(addresses: readonly Address[]): Address[] {
  return [...new Map(addresses.map((address) => [formatEndpoint(address), address])).values()];
}

async function resolve({ host, port, isPlain }: Endpoint): Promise<Address[]> {
  try {
    const found = await dns.lookup(host, { all: true });
    return found.map(({ address, family }) => ({
      host: address,
      port,
      isPlain,
      optional: family === 6 && (found.length > 1 || host === "::"),
    }));
  } catch {
    throw new OperatorError(`cannot find the address of ${quote(host)}`, "give -l an address or a name of this host");
  }
}

export interface Listener {
  readonly fd: number;
  readonly name: string;
  /** Undefined for a Unix socket. */
  readonly address: Address | undefined;
  readonly isSecure: boolean;
}

/**
 * Listens on all the addresses or on none. Node binds each socket, and we take its descriptor before Node can accept.
 * So clients wait in the kernel until the server is ready. `portFlag` is the flag to name in an error.
 */
export async function listenOn(addresses: readonly Address[], portFlag: string, backlog: number): Promise<Listener[]> {
  const listeners: Listener[] = [];
  for (const address of addresses) {
    const server = net.createServer().listen({ host: address.host, port: address.port, backlog, ipv6Only: true });
    try {
      await once(server, "listening");
      listeners.push({ fd: takeDescriptor(server), name: formatEndpoint(address), address, isSecure: false });
    } catch (error) {
      const code = errorCode(error);
      if (address.optional && (code === "EADDRNOTAVAIL" || code === "EAFNOSUPPORT")) continue;
      for (const { fd } of listeners) fs.closeSync(fd);
      throw refusal(address, portFlag, code);
    }
  }
  return listeners;
}

export function formatListeners(listeners: readonly Listener[]): string {
  return listeners.map(({ name, isSecure }) => (isSecure ? `${name} with TLS` : name)).join(" and ");
}

function refusal(address: Address, portFlag: string, code: string | undefined): OperatorError {
  const cannot = `cannot listen on ${formatEndpoint(address)}`;
  if (code === "EADDRINUSE") {
    return new OperatorError(
      `${cannot}: the port is in use`,
      `stop what is using it, or choose another with ${portFlag}`,
    );
  }
  if (code === "EACCES")
    return new OperatorError(`${cannot}: permission denied`, `choose a port above 1023 with ${portFlag}`);
  return new OperatorError(`${cannot}: ${code}`, "give -l an address of this host");
}
