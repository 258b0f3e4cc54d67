import fs from "node:fs";
import { scratchFile } from "./scratch.js";

/**
 * A clock for a server's idle and stalled connections, which stands still until the test moves it. Start the server
 * with its `command`. The time is the length of a file, because a length changes in one step.
 */
export function manualClock() {
  const file = scratchFile("");
  const code = `import fs from "node:fs"; process.uptime = () => fs.statSync(${JSON.stringify(file)}).size / 1000;`;
  return {
    command: [process.execPath, "--import", `data:text/javascript,${encodeURIComponent(code)}`],
    pass: (ms) => fs.truncateSync(file, fs.statSync(file).size + ms),
  };
}
