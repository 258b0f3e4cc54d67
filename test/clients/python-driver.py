"""Drives pymemcache. Usage: python-driver.py store|load OPTIONS_IN_JSON"""

import json
import random
import ssl
import sys

from pymemcache import serde
from pymemcache.client.base import Client

VALUES = {
    "text": "naïve\r\nEND\r\n☃",
    "empty": b"",
    "number": 2**70,
    "pickled": {"name": "Ada", "born": (1815, 12, 10), "notes": {"A", "G"}},
    "bytes": bytes(range(256)),
    "large": random.Random(1).randbytes(900_000),
    **{f"many:{i}": f"value {i}" for i in range(100)},
}


def check(what, actual, expected):
    if actual != expected:
        sys.exit(f"{what}: got {actual!r:.200}, expected {expected!r:.200}")


def connect(options):
    authority = options.get("authority")
    return Client(
        options.get("socket") or ("127.0.0.1", options["port"]),
        serde=serde.pickle_serde,
        tls_context=authority and ssl.create_default_context(cafile=authority),
        timeout=60,
    )


def store(client, _options):
    check("set_many", client.set_many(VALUES, expire=600, noreply=False), [])
    # These go with noreply, which is the client's default. The replies that follow vouch for them.
    for key in ("touched", "deleted", "guarded", "joined"):
        client.add(key, b"b")
    client.touch("touched", 3600)
    client.delete("deleted")
    client.prepend("joined", b"a")
    client.append("joined", b"c")
    client.set("visits", 40)
    check("incr", client.incr("visits", 3), 43)
    print(client.gets("guarded")[1].decode(), end="")


def load(client, options):
    found = client.get_many(["deleted", *VALUES])
    check("keys", sorted(found), sorted(VALUES))
    for key, value in VALUES.items():
        check(key, found[key], value)
    check("joined", client.get("joined"), b"abc")
    check("decr", client.decr("visits", 1), 42)
    check("cas", client.cas("guarded", b"first", options["casId"]), True)
    check("stale cas", client.cas("guarded", b"second", options["casId"]), False)
    check("curr_items", client.stats()[b"curr_items"], len(VALUES) + 4)


if __name__ == "__main__":
    step, given = sys.argv[1], json.loads(sys.argv[2])
    {"store": store, "load": load}[step](connect(given), given)
