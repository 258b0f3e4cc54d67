# docs/deploy/kubernetes.md explains the sizes that follow from these values.

image:
  # Build it from docker/Dockerfile, and push it to a registry of your own.
  repository: stillcached
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# Each pod is a cache of its own. Clients spread their keys over the pods.
replicas: 1

# -m. The memory, the volume and the grace period follow from it.
memoryMiB: 1024
# -I
maxItemMiB: 1
# -c
connections: 1024
# -t
threads: 2
# "power" also survives the loss of a node's power, and makes each write wait for the disk.
durability: process
# A pod that was down for longer starts empty, since it has missed deletes. 0 means no bound.
maxDowntimeSeconds: 600
# More flags, such as ["-F", "-o", "idle_timeout=600"].
extraArgs: []

persistence:
  # With false, the pool is in an emptyDir: it outlasts the container, but not the pod.
  enabled: true
  # Empty means the cluster's default class.
  storageClass: ""
  # Empty means the size that memoryMiB and durability need. Kubernetes refuses to change it on an upgrade.
  size: ""

auth:
  # A Secret with lines of user:password. Empty means no logins.
  secretName: ""
  key: users

tls:
  # A Secret with tls.crt and tls.key. Empty means no TLS.
  secretName: ""
  # Require a client's certificate, signed by the ca.crt of that Secret.
  verifyClients: false

serviceMonitor:
  # Needs the Prometheus Operator.
  enabled: false
  interval: 30s
  labels: {}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# A memory request or limit here replaces the computed one.
resources:
  requests:
    cpu: 250m

# 0 means the longest that a stop can take.
terminationGracePeriodSeconds: 0

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  # Otherwise each mount makes the pool's files writable by the group.
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
# Empty means that the pods prefer different nodes.
affinity: {}
# One without a labelSelector selects the pods of this release.
topologySpreadConstraints: []
