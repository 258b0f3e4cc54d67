import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { needs, needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { assertServes, loopbackVariables, ROOT, start, succeed } from "./deployed.js";

const needsCheckout = fs.existsSync(path.join(ROOT, ".git")) ? needsProgram("git") : needs(false, "a git checkout");

/** The tracked files as they are now. Packing builds, which here would rewrite dist/ under the other tests. */
async function copyOfProject() {
  const copy = scratchFolder();
  for (const file of (await succeed(["git", "ls-files", "-z"], ROOT)).split("\0")) {
    if (file && fs.existsSync(path.join(ROOT, file))) fs.cpSync(path.join(ROOT, file), path.join(copy, file));
  }
  return copy;
}

async function assertInstalls(t, source) {
  const cwd = scratchFolder();
  fs.writeFileSync(path.join(cwd, "package.json"), "{}");
  // The lock file does not reach users. light-my-request is a dependency only to hold fastify to one that suits Node 20.
  await succeed(["npm", "install", "--engine-strict", source], cwd);
  assertLinksWork(path.join(cwd, "node_modules/stillcached"));
  assert.ok(!fs.existsSync(path.join(cwd, "node_modules/typescript")));
  const command = [path.join(cwd, "node_modules/.bin/stillcached"), "-t", "1"];
  const env = await loopbackVariables();
  await assertServes(await start(t, command, { cwd, env }));
  await assertClientWorks(cwd, env.STILLCACHED_PORT);
}

function assertLinksWork(folder) {
  const links = [...fs.readFileSync(path.join(folder, "README.md"), "utf8").matchAll(/\]\(([^)#:]+)[)#]/g)];
  assert.ok(links.length > 10);
  assert.deepEqual(
    links.map(([, target]) => target).filter((target) => !fs.existsSync(path.join(folder, target))),
    [],
  );
}

/** In a strict project that has nothing else but Node's types, and checks those of its libraries too. */
async function assertClientWorks(cwd, port) {
  fs.mkdirSync(path.join(cwd, "node_modules/@types"), { recursive: true });
  fs.symlinkSync(path.join(ROOT, "node_modules/@types/node"), path.join(cwd, "node_modules/@types/node"));
  fs.copyFileSync(new URL("consumer.ts", import.meta.url), path.join(cwd, "consumer.mts"));
  const strict = ["--strict", "--exactOptionalPropertyTypes", "--verbatimModuleSyntax", "--skipLibCheck", "false"];
  const tsc = [path.join(ROOT, "node_modules/.bin/tsc"), "consumer.mts", "--target", "es2022", ...strict];
  await succeed([...tsc, "--module", "esnext", "--moduleResolution", "bundler", "--noEmit"], cwd);
  await succeed([...tsc, "--module", "nodenext"], cwd);
  assert.equal(await succeed([process.execPath, "consumer.mjs", port], cwd), "Ada 7 true user:1 INVALID_ARGUMENT\n");
  const inside = `import("stillcached/dist/client/link.js").catch((error) => console.log(error.code))`;
  assert.equal(await succeed([process.execPath, "-e", inside], cwd), "ERR_PACKAGE_PATH_NOT_EXPORTED\n");
}

test(
  "the tarball holds only the server, the client and the manual, and they work once installed",
  needsCheckout,
  async (t) => {
    const copy = await copyOfProject();
    fs.symlinkSync(path.join(ROOT, "node_modules"), path.join(copy, "node_modules"));
    const [{ filename, files }] = Object.values(JSON.parse(await succeed(["npm", "pack", "--json"], copy)));
    const isCode = (file) =>
      /^dist\/(base|metrics|pmem|indexes|store|protocol|server|tools|client)\/.*\.c?js(\.map)?$/.test(file);
    const others = files.map((file) => file.path).filter((file) => !isCode(file) && !/^(LICENSE|docs\/)/.test(file));
    assert.deepEqual(others.sort(), [
      "CONTRIBUTING.md",
      "README.md",
      ...["client", "errors", "index", "types"].map((name) => `dist/types/client/${name}.d.ts`),
      "package.json",
      "server/http/status/index.html",
      "server/http/status/style.css",
      "systemd/stillcached.service",
    ]);
    await assertInstalls(t, path.join(copy, filename));
  },
);

test("installed from a git URL, it builds itself, and both work", needsCheckout, async (t) => {
  const copy = await copyOfProject();
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  await succeed([...git, "init"], copy);
  await succeed([...git, "add", "."], copy);
  await succeed([...git, "commit", "-m", "Copy the project"], copy);
  await assertInstalls(t, `git+${pathToFileURL(copy)}`);
});
