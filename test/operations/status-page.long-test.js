import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import path from "node:path";
import { test } from "node:test";
import { chromium } from "playwright-core";
import { eventually } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { freePort, serve } from "../support/server.js";

const QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"];

test(
  "the status page moves with the load, fits a phone, and is honest through a crash",
  needsProgram("chromium"),
  async (t) => {
    const port = await freePort();
    const server = await serve(t, ["--http-port", port], {
      pool: path.join(scratchFolder(), `<img src=x>"&amp;\n${"long".repeat(40)}`),
    });
    const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
    const browser = await chromium.launch({ executablePath, args: QUIET });
    t.after(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 340, height: 700 } });
    const [asked, faults] = [new Set(), []];
    page.on("request", (request) => asked.add(request.url()));
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
    await page.goto(`http://127.0.0.1:${port}/`);
    const shows = (selector, pattern, meanwhile) =>
      eventually(async () => {
        await meanwhile?.();
        return pattern.test(await page.textContent(selector));
      }, `${selector} shows ${pattern}`);

    await shows("#requests output", /^0$/);
    assert.deepEqual([await page.textContent("#state"), await page.textContent("#hit-ratio output")], ["Serving", "–"]);
    assert.deepEqual([await page.textContent("#pool"), await page.locator("img").count()], [server.pool, 0]);

    await server.client.set("key", "value");
    const load = () => server.client.gets(["key", "key", "key", "absent"]);
    await shows("#hit-ratio output", /^75%$/, load);
    await shows("#requests output", /^[1-9]/, load);
    await shows("#latency output", /^[\d.]+ [µm]s$/, load);
    assert.match(await page.getAttribute("#hit-ratio .line", "d"), /,25[Lh]/);
    assert.equal(await page.textContent("#items"), "1");
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 340);

    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    assert.notEqual(await background(), light);

    await server.stop();
    await shows("#state", /^No answer since /);
    assert.equal(await page.textContent("#requests output"), "–");
    await serve(t, server.flags, server);
    await shows("#outcome", /^Recovered after a crash$/);
    assert.deepEqual([await page.textContent("#state"), await page.textContent("#found")], ["Serving", "1"]);
    assert.deepEqual(
      [[...asked].map((url) => new URL(url).href.split(`:${port}`)[1]), faults],
      [["/", "/metrics"], []],
    );
  },
);
