import { spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { chooseTransport, TRANSPORT_NAMES } from "../../dist/server/net/transports/registry.js";
import { Client, eventually } from "./client.js";
import { needs } from "./needs.js";
import { IS_FULL_RUN } from "./rounds.js";
import { scratchPool } from "./scratch.js";

export const MAIN = fileURLToPath(new URL("../../dist/server/main.js", import.meta.url));

/** Each transport, with the options that skip its tests where the system refuses it. */
export const TRANSPORTS = await Promise.all(
  TRANSPORT_NAMES.map(async (name) => [name, needs(await chooseTransport(name).catch(() => false), name)]),
);

/** For a slow test of what the transports share. A short run has only the first that works here. */
export const SAMPLED_TRANSPORTS = IS_FULL_RUN ? TRANSPORTS : [TRANSPORTS.find(([, { skip }]) => !skip)];

const running = new Set();
const killAll = () => {
  for (const child of running) child.kill("SIGKILL");
};
after(killAll);
process.on("exit", killAll);

// These ports lie below the kernel's range for outgoing connections.
const [FIRST_PORT, PORT_BLOCKS, PORTS_PER_BLOCK] = [12_000, 200, 100];

/** Gives the listener, or undefined if the port is taken. */
function tryToListen(port) {
  const listener = net.createServer().listen(port, "127.0.0.1");
  return once(listener, "listening").then(
    () => listener,
    () => undefined,
  );
}

/** A test process owns a block of ports for as long as it listens on the first of them. */
async function claimPortBlock() {
  for (let nth = 0; nth < PORT_BLOCKS; nth++) {
    const first = FIRST_PORT + ((process.pid + nth) % PORT_BLOCKS) * PORTS_PER_BLOCK;
    if ((await tryToListen(first))?.unref()) return first;
  }
  throw new Error("every block of ports is taken");
}

let portBlock;
let portsTried = 0;

/** A port of this process's own block, so that no other test takes it before the server binds it. */
export async function freePort() {
  portBlock ??= claimPortBlock();
  for (;;) {
    const port = (await portBlock) + 1 + (portsTried++ % (PORTS_PER_BLOCK - 1));
    const probe = await tryToListen(port);
    if (probe === undefined) continue;
    await new Promise((resolve) => probe.close(resolve));
    return port;
  }
}

/** Runs a program, and keeps what it prints. */
export function launch([program, ...args], options = {}) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"], ...options });
  const launched = { child, stdout: "", stderr: "", hasExited: false };
  running.add(child);
  for (const name of ["stdout", "stderr"]) {
    child[name].on("data", (chunk) => {
      launched[name] += chunk;
    });
  }
  launched.exited = once(child, "close").then(([status]) => {
    running.delete(child);
    return Object.assign(launched, { status, hasExited: true });
  });
  return launched;
}

export class Server {
  /** `command` stands in for `node`, for a test that wraps or prepares the process. */
  static async start(flags = [], { pool = scratchPool(), port, command = [process.execPath], main = MAIN, env } = {}) {
    const server = Object.assign(new Server(), { flags, pool, command, main, env, port: port ?? (await freePort()) });
    const own = ["-e", pool, "-p", server.port, "--http-port", 0, "-t", 1, ...flags];
    server.process = launch([...command, main, ...own.map(String)], { env: { ...process.env, ...env } });
    server.client = await eventually(async () => {
      if (server.process.hasExited) throw new Error(`the server exited: ${server.process.stderr}`);
      const client = await Client.connect(server.port).catch(() => undefined);
      return (await client?.ask("version").catch(() => undefined)) && client;
    }, "the server answers");
    return server;
  }

  connect() {
    return Client.connect(this.port);
  }

  /** The lines of the log so far. */
  get log() {
    return this.process.stderr.split("\n").slice(0, -1).map(JSON.parse);
  }

  logged(pattern) {
    return eventually(() => this.log.find(({ msg }) => pattern.test(msg)), `the log has ${pattern}`);
  }

  async stop(signal = "SIGKILL") {
    this.process.child.kill(signal);
    return (await this.process.exited).status;
  }

  /** On the same port and the same pool. */
  async restart(signal) {
    await this.stop(signal);
    return Server.start(this.flags, this);
  }
}

/** Starts a server that lasts for one test. */
export async function serve(t, flags, options) {
  const server = await Server.start(flags, options);
  t.after(() => server.stop());
  return server;
}
