import fs from "node:fs";
import { buildDashboard } from "./dashboard.js";

/** From this file's place in `dist`. */
const FILE: URL = new URL("../../../docker/grafana/dashboards/stillcached.json", import.meta.url);

fs.writeFileSync(FILE, `${JSON.stringify(buildDashboard(), undefined, 2)}\n`);
