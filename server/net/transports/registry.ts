/** The list of transports, and the choice of one at the start. */
import { OperatorError } from "../../../base/errors.js";
import { IS_LINUX } from "../../../base/libc.js";
import type { TransportKind } from "./transport.js";

/** The fastest first. */
export const TRANSPORT_NAMES = ["io_uring", "epoll", "net"] as const;
export type TransportName = (typeof TRANSPORT_NAMES)[number];

export interface TransportChoice {
  readonly name: TransportName;
  /** Why each faster one was not taken. */
  readonly skipped: readonly string[];
}

export async function loadTransport(name: TransportName): Promise<TransportKind> {
  if (name === "net") return (await import("./net.js")).net;
  if (!IS_LINUX) throw new Error("it needs Linux");
  return name === "epoll" ? (await import("./epoll.js")).epoll : (await import("./uring/uring.js")).uring;
}

async function probeOpenSsl(): Promise<void> {
  await import("../tls/openssl.js").catch(() => {
    throw new Error("its TLS needs OpenSSL 3, which this Node does not export");
  });
}

export async function chooseTransport(
  wanted: TransportName | "auto",
  threads: number = 1,
  hasTls: boolean = false,
): Promise<TransportChoice> {
  const skipped: string[] = [];
  for (const name of wanted === "auto" ? TRANSPORT_NAMES : [wanted]) {
    try {
      const kind = await loadTransport(name);
      if (hasTls && name !== "net") await probeOpenSsl();
      kind.probe(threads);
      return { name, skipped };
    } catch (error) {
      skipped.push(`${name} is not available (${error instanceof Error ? error.message : error})`);
    }
  }
  throw new OperatorError(skipped.join(", "), "use --transport auto");
}
