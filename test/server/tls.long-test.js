// The options of TLS, on each transport.
import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import fs from "node:fs";
import { describe, test } from "node:test";
import { makeCertificate } from "../support/certificates.js";
import { Client, eventually } from "../support/client.js";
import { needsLinux, needsProgram } from "../support/needs.js";
import { scratchFile, scratchFolder } from "../support/scratch.js";
import { freePort, launch, MAIN, TRANSPORTS } from "../support/server.js";
import { serveTls as serveWith } from "../support/tls.js";

const VERSIONS = ["TLSv1.2", "TLSv1.3"];

for (const [transport, { skip }] of TRANSPORTS) {
  describe(`TLS on ${transport}`, { skip: skip || needsProgram("openssl").skip }, () => {
    const authority = makeCertificate("authority");
    const serveTls = (t, options, flags = []) => serveWith(t, authority, options, ["--transport", transport, ...flags]);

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
        const { server, isServed } = await serveTls(t, `ssl_ca_cert=${authority.certPath},ssl_verify_mode=${mode}`);
        for (const maxVersion of VERSIONS) {
          const served = await Promise.all(clients.map((client) => isServed({ ...client, maxVersion })));
          assert.deepEqual(served, expected, `mode ${mode}, ${maxVersion}`);
        }
        const refusals = String(VERSIONS.length * expected.filter((isGood) => !isGood).length);
        await eventually(
          async () => (await server.client.stats()).ssl_handshake_errors === refusals,
          "each is counted",
        );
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

    test("ssl_ciphers limits both versions, and the server's order decides", async (t) => {
      const [weaker, stronger] = ["ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES256-GCM-SHA384"];
      const { connect, isServed } = await serveTls(t, `ssl_ciphers=${stronger}:${weaker}:TLS_AES_128_GCM_SHA256`);
      const chosen = async (options) => (await connect(options)).socket.getCipher().name;
      assert.equal(await chosen({ maxVersion: "TLSv1.2", ciphers: `${weaker}:${stronger}` }), stronger);
      assert.equal(await chosen(), "TLS_AES_128_GCM_SHA256");
      assert.equal(await isServed({ maxVersion: "TLSv1.2", ciphers: "ECDHE-ECDSA-CHACHA20-POLY1305" }), false);
      const newest = await serveTls(t, "ssl_ciphers=TLS_AES_128_GCM_SHA256");
      assert.deepEqual([await newest.isServed({ maxVersion: "TLSv1.2" }), await newest.isServed()], [false, true]);
    });

    test("the intermediates of the chain are sent", async (t) => {
      const intermediate = makeCertificate("intermediate", authority);
      const leaf = makeCertificate("leaf", intermediate);
      const chain = scratchFile(`${leaf.cert}${intermediate.cert}`);
      assert.ok(await (await serveTls(t, `ssl_chain_cert=${chain},ssl_key=${leaf.keyPath}`)).isServed());
    });

    test("any thread resumes a session, until the certificates are read again", async (t) => {
      const options = `ssl_session_cache,ssl_ca_cert=${authority.certPath},ssl_verify_mode=2`;
      const { server, connect, isServed } = await serveTls(t, options, ["-t", 3]);
      const known = makeCertificate("known", authority);
      for (const maxVersion of VERSIONS) {
        const first = await connect({ ...known, maxVersion });
        await first.ask("mn");
        // These have no certificate, so only their session can get them in.
        const resuming = { session: first.session, maxVersion };
        for (const client of await Promise.all([1, 2, 3].map(() => connect(resuming)))) {
          assert.deepEqual([await client.ask("mn"), client.socket.isSessionReused()], ["MN", true]);
        }
        assert.equal(await first.ask("refresh_certs"), "OK");
        assert.equal(await isServed(resuming), false);
      }
      assert.equal((await server.client.stats()).ssl_new_sessions, "2");
    });

    test("the statistics count plaintext, and new sessions only with ssl_session_cache", async (t) => {
      const client = await (await serveTls(t)).connect();
      const before = await client.stats();
      await client.set("key", "v".repeat(100_000));
      const after = await client.stats();
      assert.equal(after.bytes_read - before.bytes_read, "set key 0 0 100000\r\n\r\nstats\r\n".length + 100_000);
      const statsBytes = Object.entries(before).reduce((sum, pair) => sum + `STAT ${pair.join(" ")}\r\n`.length, 0);
      assert.equal(after.bytes_written - before.bytes_written, statsBytes + "END\r\nSTORED\r\n".length);
      assert.deepEqual([after.transport, after.ssl_new_sessions], [transport, undefined]);
    });

    test("replies that wait for the log arrive in order", async (t) => {
      const client = await (await serveTls(t, "", ["--durability", "power"])).connect();
      const numbers = Array.from({ length: 500 }, (_, nth) => nth + 1);
      assert.equal(await client.set("count", "0"), "STORED");
      for (const _ of numbers) client.send("incr count 1\r\n");
      client.socket.end();
      assert.equal(await client.rest(), numbers.map((number) => `${number}\r\n`).join(""));
    });
  });
}

describe("TLS at the start", needsProgram("openssl"), () => {
  const authority = makeCertificate("authority");
  const serveTls = (t, options) => serveWith(t, authority, options);

  test("a Node that does not export OpenSSL serves TLS on net", needsLinux, async (t) => {
    const hideOpenSsl = `
      import koffi from ${JSON.stringify(import.meta.resolve("koffi"))};
      const { load } = koffi;
      koffi.load = (path) => {
        const library = load(path);
        const func = (text, ...rest) => library.func(text.replace("SSL_new", "SSL_absent"), ...rest);
        return Object.create(library, { func: { value: func } });
      };`;
    const command = [process.execPath, "--import", `data:text/javascript,${encodeURIComponent(hideOpenSsl)}`];
    const { connect } = await serveWith(t, authority, "", [], { command });
    assert.equal((await (await connect()).stats()).transport, "net");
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
