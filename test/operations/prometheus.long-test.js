import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import YAML from "yaml";
import { eventually } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { freePort, launch, serve } from "../support/server.js";

const pathOf = (file) => fileURLToPath(new URL(`../../docker/${file}`, import.meta.url));
const read = (file) => fs.readFileSync(pathOf(file), "utf8");

const DASHBOARD = JSON.parse(read("grafana/dashboards/stillcached.json"));
const RULES = YAML.parse(read("prometheus/alerts.yml")).groups.flatMap(({ rules }) => rules);
const [INSTANCE] = DASHBOARD.templating.list;
const MAX_LOAD_ROUNDS = 200;

async function promtool(...args) {
  const { status, stdout, stderr } = await launch(["promtool", ...args]).exited;
  assert.equal(status, 0, stdout + stderr);
}

/** Our configuration, faster, and with one target and no name to look up. Gives a caller of the API. */
async function startPrometheus(t, target) {
  const config = YAML.parse(read("prometheus/prometheus.yml"));
  Object.assign(config.global, { scrape_interval: "1s", evaluation_interval: "1s" });
  for (const job of config.scrape_configs) {
    delete job.dns_sd_configs;
    for (const group of job.static_configs) group.targets = [target];
  }
  const cwd = scratchFolder();
  fs.writeFileSync(path.join(cwd, "prometheus.yml"), YAML.stringify(config));
  for (const file of config.rule_files) fs.copyFileSync(pathOf(`prometheus/${file}`), path.join(cwd, file));

  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  const prometheus = launch(["prometheus", ...flags], { cwd });
  t.after(() => {
    prometheus.child.kill("SIGKILL");
    return prometheus.exited;
  });
  await eventually(async () => {
    if (prometheus.hasExited) throw new Error(`Prometheus exited: ${prometheus.stderr}`);
    return (await fetch(`http://${address}/-/ready`).catch(() => undefined))?.ok;
  }, "Prometheus is ready");

  return async (route, parameters = {}) => {
    const answer = await (await fetch(`http://${address}/api/v1/${route}?${new URLSearchParams(parameters)}`)).json();
    assert.equal(answer.status, "success", `${answer.error} in ${JSON.stringify(parameters)}`);
    return answer.data;
  };
}

/** Writes, hits and misses, of new keys in each round so that a small pool evicts. */
async function loadRound(client, round) {
  const value = "v".repeat(500);
  let requests = "";
  for (let nth = 0; nth < 500; nth++) {
    const key = `key:${round}:${nth}`;
    requests += `set ${key} 0 0 ${value.length}\r\n${value}\r\nget ${key}\r\nget absent\r\n`;
  }
  client.send(`${requests}mn\r\n`);
  await client.readThrough("MN\r\n");
}

test("promtool accepts the configuration and its rules", needsProgram("promtool"), () =>
  promtool("check", "config", pathOf("prometheus/prometheus.yml")),
);

test("the alerts' cases pass", needsProgram("promtool"), () =>
  promtool("test", "rules", pathOf("prometheus/alerts.test.yml")),
);

test("every alert has a case in which it fires and one in which it stays silent", () => {
  const checks = YAML.parse(read("prometheus/alerts.test.yml")).tests.flatMap((group) => group.alert_rule_test);
  for (const { alert, labels, annotations } of RULES) {
    const own = checks.filter(({ alertname }) => alertname === alert);
    assert.equal(new Set(own.map((check) => check.exp_alerts.length > 0)).size, 2, alert);
    assert.ok(labels.severity && annotations.summary, alert);
  }
});

test("Prometheus scrapes a server under load", needsProgram("prometheus"), async (t) => {
  const httpPort = await freePort();
  const server = await serve(t, ["-l", "127.0.0.1", "--http-port", httpPort, "-m", 4]);
  const api = await startPrometheus(t, `127.0.0.1:${httpPort}`);
  const query = async (text) => (await api("query", { query: text })).result;

  // A rate needs traffic between two scrapes, so the load begins after the first.
  await eventually(async () => (await query("memcached_up")).length > 0, "the first scrape");
  let round = 0;
  await eventually(async () => {
    if (round < MAX_LOAD_ROUNDS) await loadRound(server.client, round++);
    const risen = await query(`rate(memcached_items_evicted_total[5m]) > 0
      and on () rate(stillcached_command_duration_seconds_count[5m]) > 0`);
    return risen.length > 0;
  }, "Prometheus sees evictions and timed requests");

  await t.test("the dashboard's variable lists the server", async () => {
    const [, selector, label] = INSTANCE.query.match(/^label_values\((.+), (\w+)\)$/);
    assert.deepEqual(await api(`label/${label}/values`, { "match[]": selector }), ["stillcached"]);
  });

  await t.test("every panel's query gives numbers for all servers or this one, and none for another", async () => {
    const panels = DASHBOARD.panels.filter(({ type }) => type !== "row");
    assert.ok(panels.length > 20);
    for (const { title, targets } of panels) {
      for (const { expr, legendFormat = "" } of targets) {
        const run = (instance) => query(expr.replaceAll("$instance", instance).replaceAll("$__rate_interval", "5m"));
        for (const instance of [INSTANCE.allValue, "(stillcached|shard-a)"]) {
          const found = await eventually(async () => {
            const result = await run(instance);
            return result.length > 0 && result;
          }, `${title} has data: ${expr}`);
          for (const { metric, value } of found) {
            assert.ok(Number.isFinite(Number(value[1])), `${title} is ${value[1]}`);
            for (const [, label] of legendFormat.matchAll(/\{\{(\w+)\}\}/g)) assert.ok(metric[label], title);
          }
        }
        assert.deepEqual(await run("shard-a"), [], title);
      }
    }
  });

  await t.test("every alert's query runs, on series that exist", async () => {
    for (const { alert, expr } of RULES) {
      await query(expr);
      // Every series is selected by its job, so this finds them all. A healthy start has no such outcome.
      const selectors = expr.replace('"discarded"', '"created"').match(/\w+\{[^}]*\}/g);
      assert.equal(selectors.length, expr.match(/\b(up|(memcached|stillcached)_\w+)\b/g).length, alert);
      for (const selector of selectors) assert.notDeepEqual(await query(selector), [], selector);
    }
  });

  await t.test("Prometheus evaluates every alert, and none fires", async () => {
    const rules = await eventually(async () => {
      const loaded = (await api("rules")).groups.flatMap((group) => group.rules);
      return loaded.every(({ health }) => health !== "unknown") && loaded;
    }, "the rules are evaluated");
    assert.deepEqual(
      rules.map(({ name, health, state }) => [name, health, state === "firing"]),
      RULES.map(({ alert }) => [alert, "ok", false]),
    );
  });
});
