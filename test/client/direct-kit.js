import { readdirSync, readFileSync } from "node:fs";
import { eventually } from "../support/client.js";
import { serve } from "../support/server.js";
import { open } from "./kit.js";

/** A server, and a client that has its pool. */
export async function serveDirect(t, flags = [], options = {}) {
  const server = await serve(t, flags, options);
  return { server, cache: await open(t, { port: server.port, pool: server.pool, ...options.client }) };
}

export const text = (value) => value?.toString();

export async function count(server, name) {
  return Number((await server.client.stats())[name]);
}

/** Returns once the process has really stopped. */
export async function freeze(t, { child }) {
  const isStopped = (id) => /\) T /.test(readFileSync(`/proc/${child.pid}/task/${id}/stat`, "latin1"));
  child.kill("SIGSTOP");
  t.after(() => child.kill("SIGCONT"));
  await eventually(() => readdirSync(`/proc/${child.pid}/task`).every(isStopped), "the process stops");
  return () => child.kill("SIGCONT");
}
