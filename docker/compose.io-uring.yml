# docker compose -f compose.yml -f compose.io-uring.yml up
#
# Docker's default seccomp profile refuses io_uring. This lifts the whole profile, not only that rule, so a server
# that is broken into can reach much more of the kernel.
services:
  stillcached: &unconfined
    security_opt: ["seccomp=unconfined"]
  shard-a: *unconfined
  shard-b: *unconfined
  shard-c: *unconfined
