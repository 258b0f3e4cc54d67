// etcd, kube-apiserver and the controllers of a StatefulSet, on loopback. With no node, no pod ever runs.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import https from "node:https";
import { text } from "node:stream/consumers";
import { makeCertificate } from "../support/certificates.js";
import { eventually } from "../support/client.js";
import { needsProgram } from "../support/needs.js";
import { scratchFile, scratchFolder } from "../support/scratch.js";
import { freePort, launch } from "../support/server.js";

const PROGRAMS = ["helm", "etcd", "kube-apiserver", "kube-controller-manager", "openssl"];
export const needsControlPlane = { skip: PROGRAMS.map((name) => needsProgram(name).skip).find(Boolean) ?? false };

export async function startControlPlane(t) {
  const programs = [];
  const run = (program, flags) => {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    // On Arm, etcd starts only with this variable.
    const launched = launch([program, ...args], { env: { PATH: process.env.PATH, ETCD_UNSUPPORTED_ARCH: "arm64" } });
    programs.push(launched);
    t.after(() => launched.child.kill("SIGKILL") && launched.exited);
  };
  const until = (probe, what) =>
    eventually(() => {
      for (const { hasExited, stderr } of programs) if (hasExited) throw new Error(stderr.slice(-2000));
      return probe();
    }, what);

  const [etcd, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  run("etcd", {
    "data-dir": scratchFolder(),
    "listen-client-urls": etcd,
    "advertise-client-urls": etcd,
    "listen-peer-urls": peer,
    "initial-advertise-peer-urls": peer,
    "initial-cluster": `default=${peer}`,
  });

  const port = await freePort();
  const server = `https://127.0.0.1:${port}`;
  const token = randomUUID();
  const { cert, certPath, keyPath } = makeCertificate("kube-apiserver");
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const signingKey = scratchFile(privateKey.export({ type: "sec1", format: "pem" }));
  run("kube-apiserver", {
    "etcd-servers": etcd,
    "bind-address": "127.0.0.1",
    "advertise-address": "127.0.0.1",
    "endpoint-reconciler-type": "none",
    "secure-port": port,
    "tls-cert-file": certPath,
    "tls-private-key-file": keyPath,
    "token-auth-file": scratchFile(`${token},test,test,system:masters\n`),
    "authorization-mode": "RBAC",
    "service-account-issuer": server,
    "service-account-key-file": signingKey,
    "service-account-signing-key-file": signingKey,
    "service-cluster-ip-range": "10.0.0.0/24",
  });

  const ask = async (method, route, body) => {
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const request = https.request(server + route, { method, headers, ca: cert }).end(JSON.stringify(body));
    const [reply] = await once(request, "response");
    const answer = await text(reply);
    if (reply.statusCode >= 300) throw new Error(`${method} ${route}: ${answer}`);
    return reply.headers["content-type"].includes("json") ? JSON.parse(answer) : answer;
  };
  await until(() => ask("GET", "/readyz").catch(() => false), "the API server is ready");

  const kubeconfig = scratchFile(
    JSON.stringify({
      apiVersion: "v1",
      kind: "Config",
      clusters: [{ name: "test", cluster: { server, "certificate-authority": certPath } }],
      users: [{ name: "test", user: { token } }],
      contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
      "current-context": "test",
    }),
  );
  const controllers = "statefulset,serviceaccount,disruption,garbagecollector";
  run("kube-controller-manager", { kubeconfig, controllers, "secure-port": 0, "leader-elect": false });
  return { ask, until, kubeconfig };
}
