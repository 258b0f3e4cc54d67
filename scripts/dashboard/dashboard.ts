/** Puts the rows of panels together into the Grafana dashboard. */
import {
  type Dashboard,
  DashboardBuilder,
  DashboardCursorSync,
  QueryVariableBuilder,
  RowBuilder,
  VariableRefresh,
  VariableSort,
} from "@grafana/grafana-foundation-sdk/dashboard";
import { DATA_SOURCE, type Row } from "./panels.js";
import { JOB } from "./promql.js";
import { DURABILITY_ROWS } from "./rows/durability.js";
import { OVERVIEW } from "./rows/overview.js";
import { REQUEST_ROWS } from "./rows/requests.js";
import { RESOURCE_ROWS } from "./rows/resources.js";

const GRID_COLUMNS: number = 24;
const ROWS: readonly Row[] = [OVERVIEW, ...REQUEST_ROWS, ...RESOURCE_ROWS, ...DURABILITY_ROWS];

/** "All" is a pattern and not a list, so that it includes a server that is first scraped after the page opens. */
function instanceVariable(): QueryVariableBuilder {
  return new QueryVariableBuilder("instance")
    .label("Server")
    .datasource(DATA_SOURCE)
    .query(`label_values(up{${JOB}}, instance)`)
    .refresh(VariableRefresh.OnTimeRangeChanged)
    .sort(VariableSort.AlphabeticalAsc)
    .multi(true)
    .includeAll(true)
    .allValue(".+")
    .current({ selected: true, text: ["All"], value: ["$__all"] });
}

export function buildDashboard(): Dashboard {
  const dashboard = new DashboardBuilder("stillcached")
    .uid("stillcached")
    .description("Made by `npm run dashboard` from scripts/dashboard.")
    .tags(["stillcached", "memcached"])
    .time({ from: "now-5m", to: "now" })
    .refresh("5s")
    .tooltip(DashboardCursorSync.Crosshair)
    .withVariable(instanceVariable());
  let id = 0;
  for (const { title, panels } of ROWS) {
    dashboard.withRow(new RowBuilder(title).id(++id));
    for (const panel of panels) dashboard.withPanel(panel.id(++id).span(GRID_COLUMNS / panels.length));
  }
  return dashboard.build();
}
