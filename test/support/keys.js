const range = (count, make) => Array.from({ length: count }, (_, nth) => make(nth));

function uint64(high, low) {
  const bytes = Buffer.alloc(8);
  bytes.writeUInt32BE(high);
  bytes.writeUInt32BE(low >>> 0, 4);
  return bytes.toString("latin1");
}

/** The sets of keys that trouble an index, as strings with one character for each byte. */
export function keySets(random) {
  const hex = (digits) => range(digits, () => random.below(16).toString(16)).join("");
  const clusters = range(8, () => [random.uint32(), random.uint32() & ~63]);
  const sets = {
    "a chain of prefixes": range(250, (nth) => "a".repeat(nth + 1)),
    "the bytes 0x00 and 0xFF": range(400, () =>
      range(1 + random.below(6), () => random.pick(["\x00", "\xff", "\x0f", "\xf0"])).join(""),
    ),
    "250 bytes that differ in the last half-byte": range(48, (nth) => "k".repeat(249) + String.fromCharCode(nth)),
    "shared prefixes of 127, 128 and 129 bytes": range(
      300,
      (nth) => "p".repeat(127 + (nth % 3)) + random.bytes(random.below(3)),
    ),
    counters: range(500, (nth) => `user:${nth}`),
    UUIDs: range(400, () => [8, 4, 4, 4, 12].map(hex).join("-")),
    "dense integers": range(600, (nth) => uint64(0, nth + 1)),
    "sparse integers": range(500, () => uint64(random.uint32(), random.uint32())),
    "clustered integers": clusters.flatMap(([high, low]) => range(64, (nth) => uint64(high, low + nth))),
  };
  return { ...sets, "all of these together": Object.values(sets).flat() };
}
