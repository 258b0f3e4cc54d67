import assert from "node:assert/strict";
import { test } from "node:test";
import { needsControlPlane, startControlPlane } from "./control-plane.js";
import { CHART, EVERYTHING, helm, render } from "./helm.js";

const NAME = "cache-stillcached";

/** A stand-in for the Prometheus Operator's, which takes any fields. */
const SERVICE_MONITORS = {
  metadata: { name: "servicemonitors.monitoring.coreos.com" },
  spec: {
    group: "monitoring.coreos.com",
    scope: "Namespaced",
    names: { kind: "ServiceMonitor", plural: "servicemonitors" },
    versions: [
      {
        name: "v1",
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } },
      },
    ],
  },
};

test("a real API server takes the chart", needsControlPlane, async (t) => {
  const { ask, until, kubeconfig } = await startControlPlane(t);
  await ask("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", SERVICE_MONITORS);
  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  for (const name of ["full", "plain", "diskless"])
    await ask("POST", "/api/v1/namespaces", { metadata: { name, labels } });

  const upgrade = (namespace, values) =>
    helm(["upgrade", "--install", "cache", CHART, "--namespace", namespace], values, kubeconfig);
  const deploy = async (namespace, values) => {
    const { status, stdout, stderr } = await upgrade(namespace, values);
    assert.equal(status, 0, stderr);
    assert.doesNotMatch(stderr, /warning/i);
    return stdout;
  };
  const list = async (namespace, kind, selector = {}) => {
    const query = new URLSearchParams({ labelSelector: Object.entries(selector).map((pair) => pair.join("=")) });
    return (await ask("GET", `/api/v1/namespaces/${namespace}/${kind}?${query}`)).items;
  };
  const untilPods = (namespace, count) =>
    until(async () => (await list(namespace, "pods")).length === count, `${namespace} has ${count} pods`);

  await t.test("the restricted standard admits the pods, and each gets a volume and a name", async () => {
    const notes = await deploy("full", EVERYTHING);
    await untilPods("full", 3);
    const [service] = await list("full", "services");
    assert.equal(service.spec.clusterIP, "None");
    const pods = await list("full", "pods", service.spec.selector);
    assert.deepEqual(
      pods.map(({ spec }) => `${spec.hostname}.${spec.subdomain}.full.svc:11211`),
      notes.match(/\S+:11211/g),
    );
    assert.equal(pods[0].spec.subdomain, service.metadata.name);
    assert.deepEqual(pods[0].spec.topologySpreadConstraints[0].labelSelector.matchLabels, service.spec.selector);
    const claims = await list("full", "persistentvolumeclaims");
    assert.deepEqual(
      claims.map(({ metadata, spec }) => [metadata.name, spec.storageClassName, spec.resources.requests.storage]),
      [0, 1, 2].map((nth) => [`data-${NAME}-${nth}`, "fast", "11Gi"]),
    );
    const budget = `/apis/policy/v1/namespaces/full/poddisruptionbudgets/${NAME}`;
    await until(async () => (await ask("GET", budget)).status.desiredHealthy === 2, "the budget spares one pod");
    const monitor = await ask("GET", `/apis/monitoring.coreos.com/v1/namespaces/full/servicemonitors/${NAME}`);
    assert.equal((await list("full", "services", monitor.spec.selector.matchLabels)).length, 1);
  });

  await t.test("a pod without persistence is admitted, and claims nothing", async () => {
    await deploy("diskless", { persistence: { enabled: false } });
    await untilPods("diskless", 1);
    assert.deepEqual(await list("diskless", "persistentvolumeclaims"), []);
  });

  await t.test("the namespace refuses a pod that is less hardened", async () => {
    const { StatefulSet } = await render({
      securityContext: { allowPrivilegeEscalation: true },
      persistence: { enabled: false },
    });
    const pod = { metadata: { name: "soft" }, spec: StatefulSet.spec.template.spec };
    await assert.rejects(ask("POST", "/api/v1/namespaces/diskless/pods", pod), /violates PodSecurity/);
  });

  await t.test("an upgrade keeps a volume that is large enough, and says how to outgrow one", async () => {
    const route = `/apis/apps/v1/namespaces/plain/statefulsets/${NAME}`;
    const claimed = async () => (await ask("GET", route)).spec.volumeClaimTemplates[0].spec.resources.requests.storage;
    await deploy("plain", {});
    await untilPods("plain", 1);
    await deploy("plain", { memoryMiB: 256 });
    assert.equal(await claimed(), "4Gi");
    assert.match((await upgrade("plain", { memoryMiB: 4096 })).stderr, /need volumes of 14Gi.*--cascade=orphan/);
    // A size that is given is the operator's choice.
    await deploy("plain", { memoryMiB: 2048, persistence: { size: "4Gi" } });

    await ask("DELETE", route, { propagationPolicy: "Orphan" });
    await until(
      () =>
        ask("GET", route).then(
          () => false,
          () => true,
        ),
      "the StatefulSet is gone",
    );
    await deploy("plain", { memoryMiB: 4096 });
    assert.equal(await claimed(), "14Gi");
  });
});
