// Acts a Dockerfile out in scratch folders, one for each stage's root. It knows only what ours uses.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { scratchFolder } from "../support/scratch.js";
import { ROOT, succeed } from "./deployed.js";

const linesOf = (file) =>
  fs
    .readFileSync(path.join(ROOT, file), "utf8")
    .replace(/^#.*/gm, "")
    .replace(/\s*\\\n\s*/g, " ")
    .split("\n")
    .filter(Boolean);

/** By name, each with the image or stage that it starts from, and its steps. */
export const STAGES = new Map();
for (const line of linesOf("docker/Dockerfile")) {
  const [, verb, text] = line.match(/^(\w+) (.*)/);
  const [from, name] = text.split(" AS ");
  if (verb === "FROM") STAGES.set(name, { from, steps: [] });
  else [...STAGES.values()].at(-1).steps.push({ verb, text });
}

/** What follows the stage's last use of `verb`. */
export const setting = (stage, verb) => STAGES.get(stage).steps.findLast((step) => step.verb === verb)?.text;

/** What .dockerignore lets through. */
export function buildContext() {
  const [first, ...exceptions] = linesOf(".dockerignore");
  assert.equal(first, "*");
  const context = scratchFolder();
  for (const exception of exceptions) {
    const [, name] = exception.match(/^!([\w./-]+)$/);
    fs.cpSync(path.join(ROOT, name), path.join(context, name), { recursive: true });
  }
  return context;
}

const STEPS = {
  WORKDIR(image, text) {
    image.cwd = image.locate(text);
    fs.mkdirSync(image.cwd, { recursive: true });
  },
  ENV(image, text) {
    for (const [name, value] of text.split(" ").map((pair) => pair.split("="))) image.env[name] = image.rebase(value);
  },
  async COPY(image, text) {
    const words = text.split(" ");
    const source = words[0].startsWith("--from=") ? (await build(words.shift().split("=")[1])).root : buildContext();
    const target = words.pop();
    for (const file of words.map((word) => path.join(source, word))) {
      const name = fs.statSync(file).isFile() && target.endsWith("/") ? path.basename(file) : "";
      fs.cpSync(file, path.join(image.locate(target), name), { recursive: true, verbatimSymlinks: true });
    }
  },
  async RUN(image, text) {
    // Only root may give a folder away, so that is noted and not done.
    const [, owner, folder] = text.match(/^install -d -o (\w+) -g \w+ -m \d+ (\S+)$/) ?? [];
    if (owner) {
      fs.mkdirSync(image.locate(folder));
      image.owners[folder] = owner;
    } else {
      assert.match(text, /^npm [\w =-]+$/, "any other step could change this machine");
      await succeed(text.split(" "), image.cwd);
    }
  },
};
const SETTINGS = ["USER", "VOLUME", "EXPOSE", "HEALTHCHECK", "ENTRYPOINT"];

class Image {
  root = scratchFolder();
  cwd = this.root;
  env = {};
  owners = {};

  locate(file) {
    return path.join(path.isAbsolute(file) ? this.root : this.cwd, file);
  }

  rebase(word) {
    return path.isAbsolute(word) ? this.locate(word) : word;
  }

  /** From the exec form, the only one in which signals and flags reach the program. */
  command(text) {
    return JSON.parse(text).map((word) => this.rebase(word));
  }
}

const stepsOf = (name) => (STAGES.has(name) ? [...stepsOf(STAGES.get(name).from), ...STAGES.get(name).steps] : []);
const built = new Map();

async function buildAnew(name) {
  const image = new Image();
  for (const { verb, text } of stepsOf(name)) if (!SETTINGS.includes(verb)) await STEPS[verb](image, text);
  return image;
}

export function build(name) {
  assert.ok(STAGES.has(name), `no stage is called ${name}`);
  if (!built.has(name)) built.set(name, buildAnew(name));
  return built.get(name);
}
