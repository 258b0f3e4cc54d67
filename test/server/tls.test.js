import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import { describe, test } from "node:test";
import tls from "node:tls";
import { makeCertificate } from "../support/certificates.js";
import { Client, eventually } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { scratchFile, scratchFolder } from "../support/scratch.js";
import { freePort, launch, MAIN, serve } from "../support/server.js";

describe("TLS", needsProgram("openssl"), () => {
  const authority = makeCertificate("authority");

  /** The server's usual port stays plain, for the test's own questions. */
  async function serveTls(t, options = "", flags = []) {
    const own = makeCertificate("first", authority);
    const [port, securePort] = [await freePort(), await freePort()];
    const listen = `notls:127.0.0.1:${port},127.0.0.1:${securePort}`;
    const files = `ssl_chain_cert=${own.certPath},ssl_key=${own.keyPath},${options}`;
    const server = await serve(t, ["-Z", "-l", listen, "-o", files, ...flags], { port });
    const connect = async (more) => {
      const socket = tls.connect({ host: "127.0.0.1", port: securePort, ca: authority.cert, ...more });
      await once(socket, "secureConnect");
      return new Client(socket);
    };
    const isServed = (more) =>
      connect(more)
        .then((client) => client.ask("mn"))
        .then(Boolean, () => false);
    return { server, own, securePort, connect, isServed };
  }

  test("SIGHUP gives every thread the new certificate, and a bad one is logged and changes nothing", async (t) => {
    const { server, own, connect } = await serveTls(t, "", ["-t", 2]);
    const namesSeen = async () => {
      const names = new Set();
      for (let nth = 0; nth < 4; nth++) names.add((await connect()).socket.getPeerCertificate().subject.CN);
      return [...names];
    };
    const next = makeCertificate("second", authority);
    fs.writeFileSync(own.certPath, next.cert);
    server.process.child.kill("SIGHUP");
    await server.logged(/^keeping the old certificates, because the key .* does not belong/);
    assert.deepEqual(await namesSeen(), ["first"]);
    fs.writeFileSync(own.keyPath, next.key);
    server.process.child.kill("SIGHUP");
    await server.logged(/^read the certificates again/);
    assert.deepEqual(await namesSeen(), ["second"]);
  });

  test("large and pipelined requests go both ways, and a client in the clear gets nothing", async (t) => {
    const { server, securePort, connect } = await serveTls(t);
    const client = await connect();
    const value = "v".repeat(1_000_000);
    assert.equal(await client.set("key", value), "STORED");
    client.socket.end("get key\r\n".repeat(20));
    assert.ok((await client.rest()) === `VALUE key 0 1000000\r\n${value}\r\nEND\r\n`.repeat(20));
    const plain = await Client.connect(securePort);
    plain.send("get key\r\n");
    assert.doesNotMatch(await plain.rest(), /VALUE/);
    await eventually(async () => (await server.client.stats()).curr_connections === "1", "both are counted out");
    assert.equal((await server.client.stats()).ssl_handshake_errors, "1");
    // A health check connects and leaves. It must go before an earlier client whose handshake is timing out.
    const lingerer = await Client.connect(securePort);
    const probe = await Client.connect(securePort);
    probe.socket.end();
    await probe.rest();
    assert.equal(lingerer.socket.readableEnded, false);
  });

  test("a client's certificate is ignored, checked or required, as ssl_verify_mode says", async (t) => {
    const clients = [{}, makeCertificate("known", authority), makeCertificate("stranger")];
    for (const [mode, expected] of [
      [0, [true, true, true]],
      [1, [true, true, false]],
      [2, [false, true, false]],
    ]) {
      const { isServed } = await serveTls(t, `ssl_ca_cert=${authority.certPath},ssl_verify_mode=${mode}`);
      assert.deepEqual(await Promise.all(clients.map(isServed)), expected, `mode ${mode}`);
    }
  });

  test("ssl_min_version turns older clients away", async (t) => {
    const { isServed } = await serveTls(t, "ssl_min_version=tlsv1.3");
    assert.deepEqual([await isServed({ maxVersion: "TLSv1.2" }), await isServed()], [false, true]);
  });

  test("refresh_certs reaches every thread at once, and unsound files change nothing", async (t) => {
    const { own, connect } = await serveTls(t, "", ["-t", 3]);
    const names = async () => {
      const clients = await Promise.all([connect(), connect(), connect()]);
      return clients.map(({ socket }) => socket.getPeerCertificate().subject.CN);
    };
    const client = await connect();
    const next = makeCertificate("second", authority);
    fs.copyFileSync(next.certPath, own.certPath);
    assert.match(await client.ask("refresh_certs"), /^SERVER_ERROR the key .* does not belong to the certificate/);
    assert.deepEqual(await names(), Array(3).fill("first"));
    fs.copyFileSync(next.keyPath, own.keyPath);
    assert.equal(await client.ask("refresh_certs"), "OK");
    assert.deepEqual(await names(), Array(3).fill("second"));
  });

  test("one file may hold both, as Windows saves it, and a key may be in DER", async (t) => {
    const { cert, key } = makeCertificate("own", authority);
    const both = scratchFile(`\ufeff${key}${cert}`.replaceAll("\n", "\r\n"));
    const der = scratchFile(createPrivateKey(key).export({ type: "pkcs8", format: "der" }));
    for (const keyPath of [both, der]) {
      assert.ok(await (await serveTls(t, `ssl_chain_cert=${both},ssl_key=${keyPath}`)).isServed());
    }
  });

  test("a wrong certificate or key is named at start, and no pool is made", async () => {
    const own = makeCertificate("own");
    const locked = createPrivateKey(own.key).export({
      type: "pkcs8",
      format: "pem",
      cipher: "aes-128-cbc",
      passphrase: "x",
    });
    const good = `ssl_chain_cert=${own.certPath},ssl_key=${own.keyPath}`;
    const cut = scratchFile(own.cert.subarray(0, 200));
    const cwd = scratchFolder();
    for (const [options, message] of [
      ["lock_reads", /-Z needs a certificate/],
      ["ssl_chain_cert=absent.pem", /cannot read the certificate "absent.pem": no such file/],
      [`ssl_chain_cert=${own.certPath}`, /cert.pem" holds no private key/],
      [`${good},ssl_chain_cert=${cut}`, new RegExp(`the certificate "${cut}" is not a whole X.509`)],
      [`${good},ssl_key=${authority.keyPath}`, new RegExp(`the key "${authority.keyPath}" does not belong`)],
      [`${good},ssl_key=${scratchFile(locked)}`, /has a passphrase/],
      [`${good},ssl_ca_cert=${own.keyPath}`, /the authority ".*key.pem" is not/],
      [`${good},ssl_verify_mode=2`, /give -o ssl_ca_cert/],
      [`${good},ssl_ciphers=NONSENSE`, /OpenSSL refuses -o ssl_ciphers/],
    ]) {
      const { status, stderr } = await launch([MAIN, "-p", String(await freePort()), "-Z", "-o", options], { cwd })
        .exited;
      assert.match(stderr, message);
      assert.deepEqual([status, stderr.split("\n").length, fs.readdirSync(cwd)], [1, 2, []]);
    }
  });
});
