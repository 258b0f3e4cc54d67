/** Builds the status page as one self-contained document. It holds no data: its script reads that from /metrics. */
import { createHash } from "node:crypto";
import fs from "node:fs";

/** The page's own files ship as they are, and its script is compiled beside this module. */
const SOURCES = new URL("../../../server/http/status/", import.meta.url);
const COMPILED = new URL("../http/status/", import.meta.url);
/** In order: a module comes before those that import it. */
const MODULES: readonly string[] = ["exposition.js", "format.js", "chart.js", "view.js", "main.js"];

export interface StatusPage {
  readonly html: string;
  /** A content security policy. The page may only use its own script and style, and send requests to this server. */
  readonly policy: string;
}

export function statusPage(): StatusPage {
  const read = (name: string, folder: URL): string =>
    fs.readFileSync(new URL(name, folder), "utf8").replaceAll("\r", "");
  const style = read("style.css", SOURCES);
  const script = MODULES.map((name) => read(name, COMPILED).replace(/^import .*;$|^export /gm, "")).join("");
  const hash = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  return {
    html: read("index.html", SOURCES)
      .replace("<!-- style -->", () => `<style>${style}</style>`)
      .replace("<!-- script -->", () => `<script type="module">${script}</script>`),
    policy: `default-src 'none'; connect-src 'self'; img-src data:; style-src ${hash(style)}; script-src ${hash(script)}`,
  };
}
