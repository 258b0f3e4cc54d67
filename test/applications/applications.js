// How to start each application: with the settings in docs/start/applications.md, or with its client's defaults.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { needsAll, needsToRun } from "../clients/harness.js";
import { needs, needsProgram } from "../support/needs.js";
import { scratchFile, scratchFolder } from "../support/scratch.js";
import { Driver } from "./driver.js";

const PAGE = fs.readFileSync(new URL("../../docs/start/applications.md", import.meta.url), "utf8");
const ADDRESS = "127.0.0.1:11211";
// Debian's own Python, since another on the path does not see Debian's packages.
const PYTHON = "/usr/bin/python3";
const SPYMEMCACHED = "/usr/share/java/spymemcached.jar";

const source = (name) => fs.readFileSync(new URL(name, import.meta.url), "utf8");

/** The blocks of code under a heading of the page. */
function documented(heading) {
  const section = PAGE.split(/^#{2,3} /m).find((text) => text.startsWith(`${heading}\n`));
  return [...section.matchAll(/^```\w+\n(.*?)^```$/gms)].map(([, code]) => code);
}

function onPort(settings, port) {
  assert.ok(settings.includes(ADDRESS), settings);
  return settings.replace(ADDRESS, `127.0.0.1:${port}`);
}

/** A driver's source, with the settings in place of the line that marks them. */
function withSettings(name, settings) {
  return source(name).replace(/^ *(#|\/\/) SETTINGS$/m, () => settings);
}

// Each `start` takes the test, the server's port, and `{ defaults: true }` to leave the page's settings out.

export const rails = {
  name: "Rails",
  needs: needsToRun(["ruby", "-e", 'gem "activesupport"; gem "dalli"'], "ruby-activesupport and ruby-dalli"),
  start(t, port, { defaults = false } = {}) {
    const settings = defaults ? `config.cache_store = :mem_cache_store, "${ADDRESS}"` : documented("Rails").join("");
    return Driver.start(t, ["ruby", scratchFile(withSettings("rails-app.rb", onPort(settings, port)))]);
  },
};

function djangoOn(library, backend) {
  const plain = { default: { BACKEND: `django.core.cache.backends.memcached.${backend}`, LOCATION: ADDRESS } };
  return {
    name: `Django on ${library}`,
    needs: needsToRun([PYTHON, "-c", `import django, ${library}`], `python3-django and python3-${library}`),
    start(t, port, { defaults = false } = {}) {
      const settings = defaults ? `CACHES = ${JSON.stringify(plain)}` : documented(`On ${library}`).join("");
      const folder = scratchFolder();
      fs.writeFileSync(path.join(folder, "waiting_cache.py"), documented("Django").join(""));
      fs.writeFileSync(path.join(folder, "app.py"), withSettings("django-app.py", onPort(settings, port)));
      return Driver.start(t, [PYTHON, path.join(folder, "app.py")]);
    },
  };
}

export const djangoOnPymemcache = djangoOn("pymemcache", "PyMemcacheCache");
export const djangoOnPylibmc = djangoOn("pylibmc", "PyLibMCCache");

export const php = {
  name: "PHP",
  needs: needsToRun(["php", "--ri", "memcached"], "php-cli and php-memcached"),
  /** `ini` has more lines for php.ini. */
  start(t, port, { defaults = false, ini = "" } = {}) {
    const plain = [
      `session.save_handler = memcached\nsession.save_path = "${ADDRESS}"\n`,
      "function start_session(): bool { return session_start(); }",
    ];
    const [settings, code] = defaults ? plain : documented("PHP sessions");
    const script = scratchFile(withSettings("php-app.php", code));
    return Driver.start(t, ["php", "-c", scratchFile(onPort(settings, port) + ini), script]);
  },
};

export const spymemcached = {
  name: "spymemcached",
  needs: needsAll(needsProgram("javac"), needs(fs.existsSync(SPYMEMCACHED), "libspymemcached-java")),
  start(t, port, { defaults = false } = {}) {
    const plain = [
      `MemcachedClient client = new MemcachedClient(AddrUtil.getAddresses("${ADDRESS}"));`,
      "static <T> T repeatIfCancelled(Callable<T> call) throws Exception { return call.call(); }",
    ];
    const [settings, code] = defaults ? plain : documented("spymemcached");
    const file = path.join(scratchFolder(), "App.java");
    fs.writeFileSync(file, withSettings("SpyApp.java", onPort(settings, port)).replace("// HELPERS", code));
    return Driver.start(t, ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", SPYMEMCACHED, file]);
  },
};
