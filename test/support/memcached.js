import os from "node:os";
import { Client, eventually } from "./client.js";
import { freePort, launch } from "./server.js";

/** Starts the oracle on loopback for one test, and returns its port. */
export async function startMemcached(t, flags = []) {
  const port = await freePort();
  const memcached = launch(["memcached", "-u", os.userInfo().username, "-l", "127.0.0.1", "-p", `${port}`, ...flags]);
  t.after(() => memcached.child.kill("SIGKILL"));
  const client = await eventually(() => {
    if (memcached.hasExited) throw new Error(`memcached exited: ${memcached.stderr}`);
    return Client.connect(port).catch(() => undefined);
  }, "memcached listens");
  client.close();
  return port;
}
