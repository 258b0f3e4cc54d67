/** Benchmark: processor time for a request and for a handshake, over TLS 1.3. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { connect, createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import { invariant } from "../../base/errors.js";
import { CONNECTIONS } from "./load-generator.js";
import { MEMCACHED } from "./memcached.js";
import { type BenchOptions, median, type Report, scaledSeconds, whole } from "./report.js";
import { freePort, NAMES, ServerProcess } from "./server-process.js";

const TURN_SECONDS = 0.5;
/** These clients are slow, so a server needs several turns to compile its code and touch its memory. */
const WARM_UP_TURNS = 5;
const SMALL_BYTES = 100;
const LARGE_BYTES = 100_000;
const SELF_SIGNED = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost";

type Exchange = readonly [request: Buffer, reply: Buffer];
/** One request or one handshake, by the nth client. */
type Step = (client: TlsClient, nth: number) => Promise<void>;

class TlsClient {
  /** The latest ticket from the server. */
  private session: Buffer | undefined;
  private socket: TLSSocket | undefined;

  constructor(
    private readonly port: number,
    private readonly secureContext: SecureContext,
  ) {}

  async reconnect(resumes: boolean): Promise<void> {
    this.close();
    const { port, secureContext } = this;
    const session = resumes ? this.session : undefined;
    const socket = connect({ port, host: "127.0.0.1", servername: "localhost", secureContext, session });
    this.socket = socket.setNoDelay().on("session", (ticket) => {
      this.session = ticket;
    });
    await once(socket, "secureConnect");
    invariant(socket.isSessionReused() === resumes, "a session was not resumed");
  }

  async exchange([request, expected]: Exchange): Promise<void> {
    const socket = this.socket as TLSSocket;
    socket.write(request);
    for (let at = 0; at < expected.length; ) {
      const chunk: Buffer | null = socket.read();
      invariant(!socket.readableEnded, "the server closed a connection");
      if (chunk === null) await once(socket, "readable");
      else {
        invariant(chunk.equals(expected.subarray(at, at + chunk.length)), "a reply over TLS is wrong");
        at += chunk.length;
      }
    }
  }

  close(): void {
    this.socket?.destroy();
  }
}

/** Each client has a key of its own. */
function exchangesOf(command: "set" | "get", valueBytes: number): Exchange[] {
  const value = "v".repeat(valueBytes);
  return Array.from({ length: CONNECTIONS }, (_, nth) => {
    const key = `key:${valueBytes}:${nth}`;
    return command === "set"
      ? [Buffer.from(`set ${key} 0 0 ${valueBytes}\r\n${value}\r\n`), Buffer.from("STORED\r\n")]
      : [Buffer.from(`get ${key}\r\n`), Buffer.from(`VALUE ${key} 0 ${valueBytes}\r\n${value}\r\nEND\r\n`)];
  });
}

function requestOf(command: "set" | "get", valueBytes: number): Step {
  const exchanges = exchangesOf(command, valueBytes);
  return (client, nth) => client.exchange(exchanges[nth]);
}

function handshakeOf(resumes: boolean): Step {
  const get = requestOf("get", SMALL_BYTES);
  return (client, nth) => client.reconnect(resumes).then(() => get(client, nth));
}

async function nsPerStep(server: ServerProcess, clients: TlsClient[], step: Step, seconds: number): Promise<number> {
  const before = server.cpuNs();
  const endMs = performance.now() + 1000 * seconds;
  let steps = 0;
  do {
    await Promise.all(clients.map(step));
    steps += clients.length;
  } while (performance.now() < endMs);
  return (server.cpuNs() - before) / steps;
}

async function compare(certificatePath: string, keyPath: string, options: BenchOptions): Promise<string[][]> {
  const secureContext = createSecureContext({ ca: fs.readFileSync(certificatePath) });
  const flags = ["-t", "1", "-m", "64", "-Z", "-o", `ssl_chain_cert=${certificatePath},ssl_key=${keyPath}`];
  const sides: { server: ServerProcess; clients: TlsClient[] }[] = [];
  for (const name of NAMES) {
    const tlsPort = await freePort();
    const server = await ServerProcess.start({ name, flags, ourFlags: options.ourFlags, tlsPort });
    const clients = Array.from({ length: CONNECTIONS }, () => new TlsClient(tlsPort, secureContext));
    for (const client of clients) await client.reconnect(false);
    sides.push({ server, clients });
  }
  const steps: Record<string, Step> = {
    "set of 100 B": requestOf("set", SMALL_BYTES),
    "get of 100 B": requestOf("get", SMALL_BYTES),
    "set of 100 KB": requestOf("set", LARGE_BYTES),
    "get of 100 KB": requestOf("get", LARGE_BYTES),
    "a handshake and a get": handshakeOf(false),
    "a resumed handshake and a get": handshakeOf(true),
  };
  const seconds = scaledSeconds(TURN_SECONDS, options);
  const rows: string[][] = [];
  for (const [title, step] of Object.entries(steps)) {
    const turns: number[][] = sides.map(() => []);
    // The servers take turns, so that changes in the machine's speed affect both equally.
    for (let turn = 0; turn < WARM_UP_TURNS + options.turns; turn++) {
      for (const [nth, side] of sides.entries())
        turns[nth].push(await nsPerStep(side.server, side.clients, step, seconds));
    }
    const [ours, theirs] = turns.map((figures) => median(figures.slice(WARM_UP_TURNS)));
    rows.push([title, whole(ours), whole(theirs), (theirs / ours).toFixed(2)]);
  }
  for (const { server, clients } of sides) {
    for (const client of clients) client.close();
    await server.dispose();
  }
  return rows;
}

export async function tls(options: BenchOptions): Promise<Report> {
  const heading = ["Over TLS", "Our ns", "memcached's", "Ratio"];
  if (!execFileSync(MEMCACHED, ["-h"], { encoding: "utf8" }).includes("--enable-ssl"))
    return { method: "Not measured: this memcached was built without TLS.", rows: [heading] };
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-tls-"));
  try {
    const [certificatePath, keyPath] = ["cert.pem", "key.pem"].map((name) => path.join(folder, name));
    execFileSync("openssl", [...SELF_SIGNED.split(" "), "-out", certificatePath, "-keyout", keyPath], {
      stdio: "pipe",
    });
    const method = [
      `One thread, ${CONNECTIONS} connections, TLS 1.3 and a P-256 key; median of ${options.turns} turns.`,
      "The clients are Node's, and do not keep a server busy. A ratio above 1 is in our favour.",
    ].join("\n");
    return { method, rows: [heading, ...(await compare(certificatePath, keyPath, options))] };
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}
