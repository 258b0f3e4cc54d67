/** `npm run dashboard`: writes the Grafana dashboard's JSON file. */
import fs from "node:fs";
import { buildDashboard } from "./dashboard.js";

/** Relative to the compiled file in `dist`. */
const FILE: URL = new URL("../../../docker/grafana/dashboards/stillcached.json", import.meta.url);

fs.writeFileSync(FILE, `${JSON.stringify(buildDashboard(), undefined, 2)}\n`);
