import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import YAML from "yaml";
import { buildDashboard } from "../../dist/scripts/dashboard/dashboard.js";

const read = (file) => fs.readFileSync(new URL(`../../docker/${file}`, import.meta.url), "utf8");
const dashboard = JSON.parse(read("grafana/dashboards/stillcached.json"));

test("the committed dashboard is what `npm run dashboard` makes", () => {
  assert.deepEqual(dashboard, JSON.parse(JSON.stringify(buildDashboard())));
});

test("the panels fill the grid, and none overlaps another", () => {
  const cells = dashboard.panels.flatMap(({ title, gridPos: { x, y, w, h } }) => {
    assert.ok([x, y, w, h].every(Number.isInteger) && x + w <= 24, title);
    return Array.from({ length: w * h }, (_, nth) => (y + Math.floor(nth / w)) * 24 + x + (nth % w));
  });
  assert.equal(new Set(cells).size, cells.length);
  assert.equal(Math.max(...cells), cells.length - 1);
});

test("the panels use the provisioned data source, which knows the scrape interval", () => {
  const [{ type, uid, jsonData }] = YAML.parse(read("grafana/provisioning/datasources/prometheus.yml")).datasources;
  const panels = dashboard.panels.filter((panel) => panel.type !== "row");
  for (const user of [...panels, ...panels.flatMap(({ targets }) => targets), ...dashboard.templating.list]) {
    assert.deepEqual(user.datasource, { type, uid });
  }
  assert.equal(jsonData.timeInterval, YAML.parse(read("prometheus/prometheus.yml")).global.scrape_interval);
});
