// Without a Docker engine: the images' steps run in scratch folders, and the files around them are cross-checked.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { parse } from "yaml";
import { eventually } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { scratchFile } from "../support/scratch.js";
import { freePort, launch, serve } from "../support/server.js";
import { assertServes, ENVIRONMENT, loopbackVariables, ROOT, start, succeed } from "./deployed.js";
import { build, buildContext, STAGES, setting } from "./dockerfile.js";

const DOCKER = path.join(ROOT, "docker");
const read = (file) => fs.readFileSync(path.resolve(DOCKER, file), "utf8");
const readYaml = (file) => parse(read(file), { merge: true });
const COMPOSE = readYaml("compose.yml");
const SERVICES = Object.entries(COMPOSE.services);
const SERVERS = SERVICES.filter(([, service]) => service.build?.target === "server").map(([name]) => name);
const PORTS_OF_IMAGES = { "prom/prometheus": "9090", "grafana/grafana": "3000" };
// Debian puts it where only root's path looks.
const NUTCRACKER = fs.existsSync("/usr/sbin/nutcracker") ? "/usr/sbin/nutcracker" : "nutcracker";

const mountsOf = (name) => (COMPOSE.services[name].volumes ?? []).map((volume) => volume.split(":"));
const networksOf = (name) => Object.keys(COMPOSE.services[name].networks ?? { default: {} });

function portsOf(name) {
  const { image, build } = COMPOSE.services[name];
  return image ? [PORTS_OF_IMAGES[image.split(":")[0]]] : setting(build.target, "EXPOSE").split(" ");
}

function assertReaches(client, address) {
  const [host, port] = address.split(":");
  assert.ok(host in COMPOSE.services && portsOf(host).includes(port), `nothing listens at ${address}`);
  assert.ok(
    networksOf(client).some((network) => networksOf(host).includes(network)),
    `${client} shares no network with ${host}`,
  );
}

/** The file of ours that a service sees at `inside`. */
function mounted(name, inside) {
  const mount = mountsOf(name).find(([from, to]) => from.startsWith(".") && `${inside}/`.startsWith(`${to}/`));
  assert.ok(mount, `${name} mounts nothing at ${inside}`);
  const file = path.join(DOCKER, mount[0], inside.slice(mount[1].length));
  assert.ok(fs.existsSync(file), `${file} is missing`);
  return file;
}

test("the server's image serves, takes flags, reports its health, and keeps its pool on the volume", async (t) => {
  const image = await build("server");
  assert.ok(!fs.existsSync(image.locate("node_modules/typescript")));
  assert.equal(image.env.STILLCACHED_LISTEN, "*");
  assert.equal(setting("server", "EXPOSE"), `${image.env.STILLCACHED_PORT} 9150`);
  const volume = setting("server", "VOLUME");
  assert.equal(image.owners[volume], setting("server", "USER").split(":")[0]);

  const options = { cwd: image.cwd, env: { PATH: ENVIRONMENT.PATH, ...image.env, ...(await loopbackVariables()) } };
  const command = [...image.command(setting("server", "ENTRYPOINT")), "-m", "16", "-t", "1"];
  const check = image.command(setting("server", "HEALTHCHECK").split(" CMD ")[1]);
  const health = async () => (await launch(check, options).exited).status;

  const first = await start(t, command, options);
  await assertServes(first);
  assert.equal(await health(), 0);
  assert.equal(fs.statSync(path.join(image.locate(volume), "stillcached.pool")).size, 16 * 2 ** 20);
  await first.stop("SIGKILL");
  assert.equal(await health(), 1);

  const second = await start(t, command, options);
  assert.equal(await second.client.get("greeting"), "hello");
  assert.equal(await second.stop("SIGTERM"), 0);
});

test("the load's image sends a mix that evicts, and carries on after the server is killed", async (t) => {
  const image = await build("load");
  const server = await serve(t, ["-m", "4"]);
  const load = launch([...image.command(setting("load", "ENTRYPOINT")), `127.0.0.1:${server.port}`, "--seconds=150"]);
  t.after(() => load.child.kill("SIGKILL"));
  const hasCounted = async ({ client }, names) => {
    assert.ok(!load.hasExited, load.stderr);
    const stats = await client.stats();
    return names.every((name) => Number(stats[name]) > 0);
  };
  const mix = ["get_hits", "get_misses", "cmd_set", "cmd_touch", "delete_hits", "incr_hits"];
  await eventually(() => hasCounted(server, [...mix, "evictions"]), "every kind of request arrives");
  const restarted = await server.restart("SIGKILL");
  t.after(() => restarted.stop());
  await eventually(() => hasCounted(restarted, mix), "the load comes back");
});

test("the load ends after --seconds, and fails on bad arguments or if no server answers", async (t) => {
  const command = (await build("load")).command(setting("load", "ENTRYPOINT"));
  const statusOf = async (...args) => (await launch([...command, ...args]).exited).status;
  const server = await serve(t);
  const address = `127.0.0.1:${server.port}`;
  assert.equal(await statusOf(address, "--seconds", "1"), 0);
  for (const args of [[], ["127.0.0.1"], [address, "--seconds", "soon"]]) assert.equal(await statusOf(...args), 2);
  assert.equal(await statusOf(`127.0.0.1:${await freePort()}`, "--seconds", "0.1"), 1);
});

test("twemproxy accepts its configuration", needsProgram(NUTCRACKER), async () => {
  const [from, to] = setting("twemproxy", "COPY").split(" ");
  const [, ...args] = JSON.parse(setting("twemproxy", "ENTRYPOINT"));
  // The shards' names resolve only inside compose.
  const file = scratchFile(read(path.join(buildContext(), from)).replace(/shard-\w/g, "127.0.0.1"));
  assert.ok(args.includes(to));
  await succeed([NUTCRACKER, "-t", ...args.map((word) => (word === to ? file : word))]);
});

test("twemproxy is set up as the manual says, in front of shards whose addresses last", () => {
  const { listen, servers, ...rules } = readYaml("nutcracker.yml").cache;
  const manual = parse(read("../docs/deploy/scale-out.md").match(/```yaml\n(.*?)```/s)[1]).cache;
  assert.deepEqual({ ...rules, listen: manual.listen, servers: manual.servers }, manual);
  assert.equal(listen, `0.0.0.0:${portsOf("twemproxy")}`);
  const hosts = servers.map((server) => server.split(":")[0]);
  assert.deepEqual(hosts, COMPOSE.services.twemproxy.depends_on);
  for (const server of servers) assertReaches("twemproxy", server);
  const [network] = networksOf("twemproxy");
  const addresses = ["twemproxy", ...hosts].map((host) => COMPOSE.services[host].networks[network].ipv4_address);
  assert.equal(new Set(addresses.filter(Boolean)).size, addresses.length);
});

test("every image is pinned, and none of ours runs as root", () => {
  const bases = [...STAGES.values()].map(({ from }) => from).filter((from) => !STAGES.has(from));
  for (const image of [...bases, ...SERVICES.flatMap(([, { image }]) => image ?? [])]) {
    assert.match(image, /^debian:\d+\.\d+-slim$|:v?\d+\.\d+\.\d+(-|$)/);
  }
  for (const [, { build }] of SERVICES)
    if (build) assert.match(setting(build.target, "USER"), /^(node|nobody|1000:1000)$/);
  assert.equal([...STAGES.keys()].at(-1), "server");
});

test("ports are published on loopback only, once each, and lead to a listener", () => {
  const published = SERVICES.flatMap(([name, { ports = [] }]) => ports.map((port) => [name, ...port.split(":")]));
  for (const [name, address, , inside] of published) {
    assert.equal(address, "127.0.0.1");
    assert.ok(portsOf(name).includes(inside), `${name} does not listen on ${inside}`);
  }
  assert.equal(new Set(published.map(([, , outside]) => outside)).size, published.length);
});

test("every file, stage, volume, network and service that compose names exists", () => {
  for (const [name, { build, depends_on = [], profiles }] of SERVICES) {
    if (build) {
      assert.equal(path.join(DOCKER, build.context, build.dockerfile), path.join(DOCKER, "Dockerfile"));
      assert.ok(STAGES.has(build.target), build.target);
    }
    for (const [from, to] of mountsOf(name)) if (from.startsWith(".")) mounted(name, to);
    for (const network of networksOf(name)) assert.ok(network === "default" || network in COMPOSE.networks, network);
    for (const other of depends_on) assert.deepEqual(COMPOSE.services[other].profiles ?? profiles, profiles);
  }
  // Equal lists also mean that no two services share a volume.
  const volumes = SERVICES.flatMap(([name]) => mountsOf(name).map(([from]) => from)).filter((from) => from[0] !== ".");
  assert.deepEqual(volumes.sort(), Object.keys(COMPOSE.volumes).sort());
  for (const name of SERVERS) assert.equal(mountsOf(name)[0][1], setting("server", "VOLUME"));
  assertReaches("load", COMPOSE.services.load.command[0]);
  assert.deepEqual(Object.keys(readYaml("compose.io-uring.yml").services), SERVERS);
});

test("Prometheus finds its rules, and scrapes every server", () => {
  const { rule_files, scrape_configs } = readYaml(mounted("prometheus", "/etc/prometheus/prometheus.yml"));
  for (const file of rule_files) mounted("prometheus", path.resolve("/etc/prometheus", file));
  const targets = scrape_configs.flatMap(({ static_configs = [], dns_sd_configs = [] }) => [
    ...static_configs.flatMap((config) => config.targets),
    ...dns_sd_configs.flatMap(({ names, port }) => names.map((name) => `${name}:${port}`)),
  ]);
  for (const target of targets) assertReaches("prometheus", target);
  assert.deepEqual(targets.sort(), SERVERS.map((name) => `${name}:9150`).sort());
});

test("Grafana finds Prometheus and its home dashboard", () => {
  const provisioned = (kind) => {
    const folder = mounted("grafana", `/etc/grafana/provisioning/${kind}`);
    return fs.readdirSync(folder).map((name) => readYaml(path.join(folder, name)));
  };
  const [source] = provisioned("datasources").flatMap((file) => file.datasources);
  assertReaches("grafana", new URL(source.url).host);
  const home = COMPOSE.services.grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH;
  const folders = provisioned("dashboards").flatMap((file) => file.providers.map(({ options }) => options.path));
  assert.deepEqual(folders, [path.dirname(home)]);
  assert.ok(JSON.parse(read(mounted("grafana", home))).panels.length > 0);
});
