// Dalli, on the binary protocol. The release in Debian 12 has no other.
import { test } from "node:test";
import { needsProgram } from "../support/needs.js";
import { logsIn, needsAll, needsToRun, overTcp, overTls, scripted, survivesKill } from "./harness.js";

const needsDalli = needsToRun(["ruby", "-e", 'require "dalli"'], "ruby-dalli");
const dalli = scripted("ruby", "ruby-driver.rb");

test("Dalli reads back after kill -9", needsDalli, (t) => survivesKill(t, overTcp, dalli));

test("Dalli logs in by SASL, with the right password only", needsDalli, (t) =>
  logsIn(t, dalli, /Error authenticating/),
);

test("Dalli works over TLS", needsAll(needsDalli, needsProgram("openssl")), (t) => survivesKill(t, overTls, dalli));
