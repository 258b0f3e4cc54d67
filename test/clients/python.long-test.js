import { test } from "node:test";
import { needsProgram } from "../support/needs.js";
import { needsAll, needsToRun, overTcp, overTls, overUnixSocket, scripted, survivesKill } from "./harness.js";

// Debian's own Python, since another on the path does not see Debian's packages.
const PYTHON = "/usr/bin/python3";
const needsPymemcache = needsToRun([PYTHON, "-c", "import pymemcache"], "python3-pymemcache");
const pymemcache = scripted(PYTHON, "python-driver.py");

test("pymemcache reads back after kill -9", needsPymemcache, (t) => survivesKill(t, overTcp, pymemcache));

test("pymemcache works over TLS", needsAll(needsPymemcache, needsProgram("openssl")), (t) =>
  survivesKill(t, overTls, pymemcache),
);

test("pymemcache works over a Unix socket", needsPymemcache, (t) => survivesKill(t, overUnixSocket, pymemcache));
