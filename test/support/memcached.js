import { spawnSync } from "node:child_process";
import os from "node:os";
import { Client, eventually } from "./client.js";
import { needs } from "./needs.js";
import { freePort, launch } from "./server.js";

const MEMCACHED = process.env.MEMCACHED || "memcached";
const release = spawnSync(MEMCACHED, ["-V"], { encoding: "utf8" }).stdout?.match(/^memcached (\S+)/)?.[1];
// A wrong path must not pass as a run in which every comparison is skipped.
if (process.env.MEMCACHED && release === undefined) throw new Error(`MEMCACHED is ${MEMCACHED}, which is no memcached`);

export const needsMemcached = needs(release !== undefined, "the program memcached");
/** The tests know two releases: Debian's 1.6.18, and 1.6.45, which we follow. */
export const IS_FOLLOWED_RELEASE = release?.localeCompare("1.6.45", "en", { numeric: true }) >= 0;

/** Starts the oracle on loopback for one test, and returns its port. */
export async function startMemcached(t, flags = []) {
  const port = await freePort();
  const memcached = launch([MEMCACHED, "-u", os.userInfo().username, "-l", "127.0.0.1", "-p", `${port}`, ...flags]);
  t.after(() => memcached.child.kill("SIGKILL"));
  const client = await eventually(() => {
    if (memcached.hasExited) throw new Error(`memcached exited: ${memcached.stderr}`);
    return Client.connect(port).catch(() => undefined);
  }, "memcached listens");
  client.close();
  return port;
}
