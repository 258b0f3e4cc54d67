# docs/deploy/scale-out.md explains these, and why auto_eject_hosts stays off.
cache:
  listen: 0.0.0.0:11211
  hash: murmur
  distribution: ketama
  timeout: 1000
  auto_eject_hosts: false
  servers:
    - shard-a:11211:1 a
    - shard-b:11211:1 b
    - shard-c:11211:1 c
