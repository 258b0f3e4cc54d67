// Our chart without a cluster: what it renders, and its command line and probes in a container of our making.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import tls from "node:tls";
import { readFlags } from "../../dist/server/config/flags.js";
import { settingsFrom } from "../../dist/server/config/settings.js";
import { Watchdog, WINDING_DOWN_MAX_SECONDS } from "../../dist/server/watchdog/watchdog.js";
import { makeCertificate } from "../support/certificates.js";
import { Client } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { freePort } from "../support/server.js";
import { needsContainer, runContainer, volumeFor } from "./container.js";
import { ROOT } from "./deployed.js";
import { CHART, EVERYTHING, helm, render } from "./helm.js";

const needsHelm = needsProgram("helm");
const needsBoth = { skip: needsHelm.skip || needsContainer.skip };
const MIB = 2 ** 20;

const mibOf = (quantity) => Number.parseInt(quantity, 10) * { Mi: 1, Gi: 1024 }[quantity.slice(-2)];
const podOf = ({ StatefulSet }) => StatefulSet.spec.template.spec;

/** Does the kubelet's part. `data` is the claimed volume, and `secrets` has the files of each Secret. */
async function startPod(t, values, data, secrets = {}) {
  const { securityContext, containers, volumes = [] } = podOf(await render(values));
  const [container] = containers;
  const updateSecret = {};
  const folderOf = (name) => {
    const { secret } = volumes.find((volume) => volume.name === name) ?? {};
    if (!secret) return data;
    const folder = volumeFor(securityContext.fsGroup);
    const files = secrets[secret.secretName];
    const items = secret.items ?? Object.keys(files).map((key) => ({ key, path: key }));
    // As the kubelet does it: each file is a link through ..data, which is itself a link to the current version.
    const publish = (content) => {
      const version = fs.mkdtempSync(`${folder}/..`);
      fs.chmodSync(version, 0o2755);
      for (const item of items)
        fs.writeFileSync(path.join(version, item.path), content[item.key], { mode: secret.defaultMode });
      fs.symlinkSync(path.basename(version), path.join(folder, "..new"));
      fs.renameSync(path.join(folder, "..new"), path.join(folder, "..data"));
    };
    publish(files);
    for (const item of items) fs.symlinkSync(`..data/${item.path}`, path.join(folder, item.path));
    updateSecret[secret.secretName] = publish;
    return folder;
  };
  const mounts = container.volumeMounts.map(({ name, mountPath, readOnly }) => ({
    from: folderOf(name),
    to: mountPath,
    readOnly,
  }));
  let args = container.args.map((word) => word.replace("--listen=*", "--listen=127.0.0.1"));
  const ports = {};
  for (const { name, containerPort } of container.ports) {
    ports[name] = await freePort();
    args = args.map((word) => word.replace(`port=${containerPort}`, `port=${ports[name]}`));
  }
  const pod = runContainer(t, { args, user: securityContext.runAsUser, mounts });
  const get = (port, route) => fetch(`http://127.0.0.1:${ports[port]}${route}`);
  for (const { httpGet } of [container.startupProbe, container.readinessProbe, container.livenessProbe])
    await pod.until(async () => (await get(httpGet.port, httpGet.path).catch(() => undefined))?.ok, httpGet.path);
  return Object.assign(pod, { port: ports.memcache, get, updateSecret });
}

test("the chart passes helm lint, and has the package's version", needsHelm, async () => {
  for (const values of [{}, EVERYTHING, { persistence: { enabled: false } }]) {
    const { status, stdout } = await helm(["lint", "--strict", CHART], values);
    assert.equal(status, 0, stdout);
  }
  const objects = await render({});
  assert.deepEqual(Object.keys(objects).sort(), ["PodDisruptionBudget", "Service", "StatefulSet"]);
  const { version } = JSON.parse(fs.readFileSync(path.join(ROOT, "package.json"), "utf8"));
  assert.equal(podOf(objects).containers[0].image, `stillcached:${version}`);
});

test("values that are misspelt, out of range or at odds are refused by name", needsHelm, async () => {
  for (const [values, reason] of [
    [{ memoryMib: 64 }, /memoryMib/],
    [{ memoryMiB: "1Gi" }, /memoryMiB/],
    [{ memoryMiB: 131073 }, /memoryMiB/],
    [{ durability: "disk" }, /durability/],
    [{ extraArgs: ["-m 4096"] }, /extraArgs/],
    [{ extraArgs: ["--durability=power"] }, /extraArgs/],
    [{ memoryMiB: 8, maxItemMiB: 5 }, /at most half/],
    [{ durability: "power", persistence: { enabled: false } }, /needs persistence/],
    [{ tls: { verifyClients: true } }, /needs tls.secretName/],
  ]) {
    const { status, stderr } = await helm(["template", "cache", CHART], values);
    assert.notEqual(status, 0, JSON.stringify(values));
    assert.match(stderr, reason);
  }
});

test("the memory, the volume and the grace period cover what the server takes", needsHelm, async () => {
  for (const values of [
    { memoryMiB: 2, threads: 1 },
    { memoryMiB: 1024, durability: "power" },
    { memoryMiB: 5000, threads: 8, maxItemMiB: 20 },
    { memoryMiB: 131072, maxDowntimeSeconds: 2_000_000, connections: 1_000_000 },
  ]) {
    const objects = await render(values);
    const { containers, terminationGracePeriodSeconds } = podOf(objects);
    const { args, resources } = containers[0];
    const { poolBytes, bufferCapBytes, durability, downtimeMaxSeconds } = settingsFrom(readFlags(args, {}), {});
    assert.deepEqual([poolBytes / MIB, downtimeMaxSeconds], [values.memoryMiB, values.maxDowntimeSeconds ?? 600]);

    const leastMib = values.memoryMiB * (1 + 1 / 8 + 1 / 256) + 165 + bufferCapBytes / MIB;
    const limitMib = mibOf(resources.limits.memory);
    assert.ok(limitMib >= leastMib && limitMib < leastMib + 200, `${limitMib} for ${leastMib}`);
    assert.equal(resources.requests.memory, resources.limits.memory);

    const { storage } = objects.StatefulSet.spec.volumeClaimTemplates[0].spec.resources.requests;
    assert.ok(mibOf(storage) > values.memoryMiB * (durability === "power" ? 9.125 : 3.125), storage);

    const syncSeconds = await new Promise((resolve) =>
      Watchdog.prototype.noteSync.call({ order: ({ seconds }) => resolve(seconds) }, poolBytes),
    );
    assert.equal(terminationGracePeriodSeconds, WINDING_DOWN_MAX_SECONDS + syncSeconds + 5);
  }
});

test("sizes that are given replace the computed ones, and 0 lifts the bound on downtime", needsHelm, async () => {
  const pod = podOf(
    await render({
      resources: { limits: { memory: "3Gi" } },
      persistence: { enabled: false, size: "7Gi" },
      terminationGracePeriodSeconds: 20,
      maxDowntimeSeconds: 0,
    }),
  );
  const [{ resources, args }] = pod.containers;
  assert.deepEqual(resources, { limits: { memory: "3Gi" }, requests: { cpu: "250m", memory: "3Gi" } });
  assert.deepEqual(pod.volumes, [{ name: "data", emptyDir: { sizeLimit: "7Gi" } }]);
  assert.equal(pod.terminationGracePeriodSeconds, 20);
  assert.ok(!args.some((word) => word.includes("downtime")));
});

test("the rendered pod passes its probes, and keeps its items across a kill and a resize", needsBoth, async (t) => {
  const data = volumeFor(1000);
  const values = { memoryMiB: 16, serviceMonitor: { enabled: true } };
  const first = await startPod(t, values, data);
  assert.equal(await (await first.connect(first.port)).set("greeting", "hello"), "STORED");
  const { ServiceMonitor, Service } = await render(values);
  const [endpoint] = ServiceMonitor.spec.endpoints;
  const { targetPort } = Service.spec.ports.find(({ name }) => name === endpoint.port);
  assert.match(await (await first.get(targetPort, endpoint.path)).text(), /^memcached_current_items 1$/m);
  assert.equal(Service.metadata.labels[ServiceMonitor.spec.jobLabel], "stillcached");
  await first.stop("SIGKILL");

  const second = await startPod(t, { memoryMiB: 32 }, data);
  assert.equal(await (await second.connect(second.port)).get("greeting"), "hello");
  assert.equal(await second.stop("SIGTERM"), 0);
  assert.equal(fs.statSync(path.join(data, "stillcached.pool")).size, 32 * MIB);
});

test("the pod requires TLS and a login from its Secrets, and SIGHUP reads them again", needsBoth, async (t) => {
  const authority = makeCertificate("authority");
  const [ours, theirs] = ["server", "client"].map((name) => makeCertificate(name, authority));
  const pod = await startPod(t, { ...EVERYTHING, memoryMiB: 16 }, volumeFor(1000), {
    logins: { passwords: "app:secret\n" },
    certificate: { "tls.crt": ours.cert, "tls.key": ours.key, "ca.crt": authority.cert },
  });
  const connect = async ({ cert, key }) => {
    const socket = tls.connect({ port: pod.port, host: "127.0.0.1", ca: authority.cert, cert, key });
    await once(socket, "secureConnect");
    return new Client(socket);
  };
  await assert.rejects(async () => (await connect({})).ask("version"));
  const client = await connect(theirs);
  assert.equal(await client.ask("get greeting"), "CLIENT_ERROR unauthenticated");
  assert.equal(await client.set("auth", "app secret"), "STORED");
  assert.equal(await client.set("greeting", "hello"), "STORED");
  assert.match(await client.ask("flush_all"), /^CLIENT_ERROR/);

  pod.updateSecret.logins({ passwords: "app:changed\n" });
  pod.child.kill("SIGHUP");
  await pod.logged(/read the passwords again/);
  assert.match(await (await connect(theirs)).set("auth", "app secret"), /^CLIENT_ERROR/);
  assert.equal(await (await connect(theirs)).set("auth", "app changed"), "STORED");
});
