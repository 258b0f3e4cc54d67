// What the tests of the package, the unit and the image share.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { Client, eventually } from "../support/client.js";
import { freePort, launch } from "../support/server.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Without what `npm test` and git's hooks add, which would point a child back at this checkout. */
export const ENVIRONMENT = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_config_local_prefix|GIT_|STILLCACHED_)/.test(name)),
  ),
  PATH: process.env.PATH.split(":")
    .filter((folder) => !folder.endsWith("node_modules/.bin"))
    .join(":"),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_update_notifier: "false",
};

/** Runs a program that must succeed, and gives its output. */
export async function succeed(command, cwd) {
  const { status, stdout, stderr } = await launch(command, { cwd, env: ENVIRONMENT }).exited;
  assert.equal(status, 0, `${command.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

export async function loopbackVariables() {
  return {
    STILLCACHED_LISTEN: "127.0.0.1",
    STILLCACHED_PORT: String(await freePort()),
    STILLCACHED_HTTP_PORT: String(await freePort()),
  };
}

/** Starts a server by its own command line, on the ports that `env` names, for one test. */
export async function start(t, command, { cwd, env }) {
  const launched = launch(command, { cwd, env: { PATH: ENVIRONMENT.PATH, ...env } });
  const stop = async (signal) => {
    launched.child.kill(signal);
    return (await launched.exited).status;
  };
  t.after(() => stop("SIGKILL"));
  const get = (route) => fetch(`http://127.0.0.1:${env.STILLCACHED_HTTP_PORT}${route}`);
  await eventually(async () => {
    if (launched.hasExited) throw new Error(`the server exited: ${launched.stderr}`);
    return (await get("/readyz").catch(() => undefined))?.ok;
  }, "the server is ready");
  return { client: await Client.connect(Number(env.STILLCACHED_PORT)), get, stop };
}

export async function assertServes({ client, get }) {
  assert.equal(await client.set("greeting", "hello"), "STORED");
  assert.equal(await client.get("greeting"), "hello");
  assert.match(await (await get("/metrics")).text(), /^memcached_current_items 1$/m);
  const page = await get("/");
  assert.equal(page.status, 200);
  assert.match(await page.text(), /<title>.*stillcached/s);
}
