import assert from "node:assert/strict";
import path from "node:path";
import { parseAllDocuments } from "yaml";
import { scratchFile, scratchFolder } from "../support/scratch.js";
import { launch } from "../support/server.js";
import { ROOT } from "./deployed.js";

export const CHART = path.join(ROOT, "helm/stillcached");

/** Every part that is off by default. */
export const EVERYTHING = {
  replicas: 3,
  durability: "power",
  auth: { secretName: "logins", key: "passwords" },
  tls: { secretName: "certificate", verifyClients: true },
  serviceMonitor: { enabled: true, labels: { release: "prometheus" } },
  image: { pullSecrets: ["registry"] },
  persistence: { storageClass: "fast" },
  extraArgs: ["-F", "-o", "idle_timeout=600"],
  podLabels: { team: "search" },
  podAnnotations: { note: "a cache" },
  nodeSelector: { disk: "ssd" },
  tolerations: [{ key: "cache", operator: "Exists" }],
  topologySpreadConstraints: [{ maxSkew: 1, topologyKey: "zone", whenUnsatisfiable: "ScheduleAnyway" }],
};

/** It knows no cluster but that of `kubeconfig`, so it can never reach the developer's own. */
export function helm(args, values = {}, kubeconfig = scratchFile("")) {
  const env = { PATH: process.env.PATH, HOME: scratchFolder(), KUBECONFIG: kubeconfig };
  return launch(["helm", ...args, "--values", scratchFile(JSON.stringify(values))], { env }).exited;
}

/** The objects of the release `cache`, by kind. */
export async function render(values) {
  const { status, stdout, stderr } = await helm(["template", "cache", CHART], values);
  assert.equal(status, 0, stderr);
  const objects = parseAllDocuments(stdout).map((document) => document.toJS());
  return Object.fromEntries(objects.map((object) => [object.kind, object]));
}
