// The image in charts that were written for memcached.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { readFlags } from "../../dist/server/config/flags.js";
import { settingsFrom } from "../../dist/server/config/settings.js";
import { defaultHttpPort } from "../../dist/server/http/default-port.js";
import { freePort } from "../support/server.js";
import { needsContainer, runContainer, volumeFor } from "./container.js";

/** What each renders for its cache of chunks, by default. Neither mounts a volume. */
const CHARTS = {
  Loki: { user: 11211, args: ["-m 8192", "--extended=modern,track_sizes", "-I 5m", "-c 16384", "-v", "-u 11211"] },
  Mimir: { user: 10001, args: ["-m 8192", "--extended=modern", "-I 1m", "-c 16384", "-v", "-u 11211"] },
};
const PLAIN = { user: 11211, args: ["--http-port=0", "-t1"] };
const IN_MEMORY =
  /cannot create \\"\/data\/stillcached.pool\\" \(.*\), so the pool is in memory only: every item is lost/;

const limitOf = (mib) => `--import=data:text/javascript,process.constrainedMemory=()=>${mib * 2 ** 20}`;

async function startPod(t, { limitMib = 9830, ...pod }) {
  const port = await freePort();
  const container = runContainer(t, { ...pod, env: { STILLCACHED_PORT: port, NODE_OPTIONS: limitOf(limitMib) } });
  const client = await container.connect(port);
  await container.logged(/listening on/);
  return Object.assign(container, { client });
}

async function refusalOf(t, pod) {
  const { status, stderr } = await runContainer(t, { ...pod, env: { STILLCACHED_PORT: await freePort() } }).exited;
  assert.equal(status, 1);
  return stderr;
}

for (const [name, chart] of Object.entries(CHARTS)) {
  test(
    `in ${name}'s chart it holds more than /dev/shm can, and leaves the exporter's port`,
    needsContainer,
    async (t) => {
      const pod = await startPod(t, chart);
      const value = "v".repeat(1_000_000);
      for (let nth = 0; nth < 80; nth++) assert.equal(await pod.client.set(`chunk${nth}`, value), "STORED");
      assert.ok((await pod.client.get("chunk0")) === value);
      const { limit_maxbytes, curr_items } = await pod.client.stats();
      assert.deepEqual([Number(limit_maxbytes), Number(curr_items)], [8192 * 2 ** 20, 80]);
      assert.equal(await pod.stop("SIGTERM"), 0);
      assert.match(pod.stderr, IN_MEMORY);
      assert.match(pod.stderr, /leave port 9150 to an exporter/);
      assert.doesNotMatch(pod.stderr, /serving HTTP/);
    },
  );
}

test("in Loki's chart with a volume at /data, the items outlast a kill", needsContainer, async (t) => {
  const { user, args } = CHARTS.Loki;
  const pod = { user, args: [...args, "-m 16"], mounts: [{ from: volumeFor(user), to: "/data" }] };
  const first = await startPod(t, pod);
  assert.equal(await first.client.set("greeting", "hello"), "STORED");
  await first.stop("SIGKILL");
  assert.doesNotMatch(first.stderr, IN_MEMORY);
  assert.equal(await (await startPod(t, pod)).client.get("greeting"), "hello");
});

test("a pool is in memory too where the image's volume belongs to another user", needsContainer, async (t) => {
  const from = volumeFor(1000);
  fs.chmodSync(from, 0o755);
  const httpPort = await freePort();
  const args = ["-t 1", "-m 8", "-u 11211", `--http-port=${httpPort}`];
  const pod = await startPod(t, { ...PLAIN, args, mounts: [{ from, to: "/data" }] });
  await pod.logged(IN_MEMORY);
  // Four times the pool, so that it has to evict.
  const value = "v".repeat(500_000);
  for (let nth = 0; nth < 64; nth++) assert.equal(await pod.client.set(`key${nth}`, value), "STORED");
  assert.ok((await pod.client.get("key63")) === value);
  assert.equal((await fetch(`http://127.0.0.1:${httpPort}/healthz`)).status, 200);
  assert.deepEqual([await pod.stop("SIGTERM"), fs.readdirSync(from)], [0, []]);
});

test("a pool in memory shrinks to fit the container's limit, and the log gives both", needsContainer, async (t) => {
  const pod = await startPod(t, { ...PLAIN, args: [...PLAIN.args, "-m1024"], limitMib: 1229 });
  await pod.logged(/-m is lowered to 822, .* limit of 1229 MiB; -m 1024 needs a limit of 1456 MiB/);
  assert.equal(Number((await pod.client.stats()).limit_maxbytes), 822 * 2 ** 20);
});

test("memory never stands in for -e, for a log, or for a pool that is there", needsContainer, async (t) => {
  const withFlag = (flag) => ({ ...PLAIN, args: [...PLAIN.args, flag] });
  assert.match(await refusalOf(t, withFlag("-e/data/stillcached.pool")), /read-only file system/);
  assert.match(await refusalOf(t, withFlag("--durability=power")), /--durability power needs a disk/);
  const from = volumeFor(PLAIN.user);
  await (await startPod(t, { ...PLAIN, mounts: [{ from, to: "/data" }] })).stop("SIGTERM");
  assert.ok(fs.existsSync(path.join(from, "stillcached.pool")));
  assert.match(await refusalOf(t, { ...PLAIN, mounts: [{ from, to: "/data", readOnly: true }] }), /read-only/);
});

test("the default HTTP port is left to an exporter only in a pod, and only with -u", () => {
  const inPod = { KUBERNETES_SERVICE_HOST: "127.0.0.1" };
  const portWith = (args, environment) => defaultHttpPort(settingsFrom(readFlags(args, {}), {}), environment, []);
  assert.equal(portWith(["-u 11211"], inPod), 0);
  assert.equal(portWith([], inPod), 9150);
  assert.equal(portWith(["-u 11211"], {}), 9150);
});
