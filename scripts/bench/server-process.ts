/** Starts, measures and stops one server process on loopback: stillcached, memcached or Redis. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net, { type AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { OperatorError } from "../../base/errors.js";
import { exit } from "../../server/process/exit.js";
import { Client } from "./client.js";
import { MEMCACHED } from "./memcached.js";

export const NAMES = ["stillcached", "memcached"] as const;
export type Name = (typeof NAMES)[number] | "redis-server";

/** The servers share one processor, and the load has the other. */
export const SERVER_CPU = "0";
export const LOAD_CPU = "1";

const MAIN: string = fileURLToPath(new URL("../../server/main.js", import.meta.url));
const START_MAX_MS = 60_000;

const scratch: string = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-bench-"));
const children: Set<ChildProcess> = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  fs.rmSync(scratch, { recursive: true, force: true });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => exit(1));

export interface Setup {
  readonly name: Name;
  /** For either server. */
  readonly flags: readonly string[];
  /** For stillcached alone. */
  readonly ourFlags: readonly string[];
  readonly cpus?: string;
  /** With `-Z` among the flags, this port has TLS, and the usual one stays plain. */
  readonly tlsPort?: number;
}

export async function freePort(): Promise<number> {
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

export class ServerProcess {
  private child: ChildProcess | undefined;
  private readonly folder: string = fs.mkdtempSync(path.join(scratch, "pool-"));

  private constructor(
    readonly setup: Setup,
    readonly port: number,
  ) {}

  static async start(setup: Setup): Promise<ServerProcess> {
    const server = new ServerProcess(setup, await freePort());
    (await server.launch()).close();
    return server;
  }

  get poolPath(): string {
    return path.join(this.folder, "pool");
  }

  /** Starts the process, and resolves once it has answered. */
  async launch(): Promise<Client> {
    const { name, flags, cpus = SERVER_CPU } = this.setup;
    const args = ["-c", cpus, ...this.command(), ...flags];
    const child = spawn("taskset", args, { stdio: ["ignore", "ignore", "inherit"] });
    this.child = child;
    children.add(child);
    child.on("exit", () => children.delete(child));
    for (
      const began = performance.now();
      children.has(child) && performance.now() - began < START_MAX_MS;
      await sleep(1)
    ) {
      const client = await Client.connect(this.port).catch(() => undefined);
      if (client === undefined) continue;
      if (name !== "redis-server") await client.getAll(["ready"]);
      return client;
    }
    throw new OperatorError(`${name} did not start`, "install it, or mend what it printed above");
  }

  /** The time that all its threads have spent on a processor, in the kernel too. */
  cpuNs(): number {
    return fs.readdirSync(this.procFile("task")).reduce((sum, id) => sum + this.threadCpuNs(id), 0);
  }

  mainThreadCpuNs(): number {
    return this.threadCpuNs(String(this.child?.pid));
  }

  /** Resident memory in KiB: what is backed by no file, and what is backed by program files. Pools are left out. */
  residentKib(): { anonymous: number; programFiles: number } {
    const total = { anonymous: 0, programFiles: 0 };
    for (const region of fs.readFileSync(this.procFile("smaps"), "latin1").split(/^(?=[0-9a-f]+-)/m)) {
      if (region.includes(this.folder)) continue;
      const [resident, anonymous] = [/^Rss: +(\d+)/m, /^Anonymous: +(\d+)/m].map((field) =>
        Number(region.match(field)?.[1]),
      );
      total.anonymous += anonymous;
      total.programFiles += resident - anonymous;
    }
    return total;
  }

  suspend(): void {
    this.child?.kill("SIGSTOP");
  }

  resume(): void {
    this.child?.kill("SIGCONT");
  }

  async kill(): Promise<void> {
    if (this.child === undefined || !children.has(this.child)) return;
    this.child.kill("SIGKILL");
    await once(this.child, "exit");
  }

  async dispose(): Promise<void> {
    await this.kill();
    fs.rmSync(this.folder, { recursive: true });
  }

  private command(): string[] {
    const { name, ourFlags, tlsPort } = this.setup;
    const port = String(this.port);
    if (name === "redis-server") return [name, "--bind", "127.0.0.1", "--port", port, "--dir", this.folder];
    const hosts = tlsPort === undefined ? "127.0.0.1" : `notls:127.0.0.1:${port},127.0.0.1:${tlsPort}`;
    const address = ["-l", hosts, "-p", port];
    if (name === "memcached") return [MEMCACHED, "-u", os.userInfo().username, ...address];
    const quiet = ["--http-port", "0", "--log-level", "warn"];
    return [process.execPath, MAIN, "-e", this.poolPath, ...quiet, ...ourFlags, ...address];
  }

  private threadCpuNs(id: string): number {
    return Number.parseInt(fs.readFileSync(this.procFile(`task/${id}/schedstat`), "latin1"), 10);
  }

  private procFile(name: string): string {
    return `/proc/${this.child?.pid}/${name}`;
  }
}
