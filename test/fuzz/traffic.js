/** Honest requests of all three protocols, and the ways to spoil them. */
import { BINARY_REQUESTS } from "../differential/binary-requests.js";
import { Draw } from "../differential/draw.js";
import { META_REQUESTS } from "../differential/meta-requests.js";
import { TEXT_REQUESTS } from "../differential/text-requests.js";
import { EXCHANGES } from "../protocol/exchanges.js";
import { HEADER_BYTES, Opcode, packet, uint } from "../support/binary.js";

/** The -I of a fuzzed server: small, so that values often reach it. */
export const ITEM_MAX_BYTES = 4096;
export const [USER, PASSWORD] = ["ada", "lovelace"];

const STATS = ["", "settings", "items", "slabs", "sizes", "conns"];
/** What no oracle can judge. */
const OTHER_LINES = [
  ...STATS.map((group) => `stats ${group}`),
  ...["metadump all", "mgdump 1,2", "crawl all", "sleep 1"].map((words) => `lru_crawler ${words}`),
  ...["stats cachedump 1 0", "version", "shutdown", "refresh_certs", "watch", "lru tune", "slabs reassign 1 2"],
  ...["flush_all 2", "touch a 1", "me a", "me YQ== b", "mg a C1 v", "mg b N1 E7 c t", "md a x I E9", "ma ab N0 E1"],
  ...["ms b 1 MA N2 s E18446744073709551615\r\n1", "POST / HTTP/1.1"],
  // More than a connection may hold, and more replies than one turn may send.
  `ms a 30000\r\n${"v".repeat(30_000)}`,
  `set a 0 0 4000\r\n${"v".repeat(4000)}\r\nget${" a".repeat(120)}`,
];
const BOXES = ["0 0 1 1", "-0 1e-7 +5. 17.25", ".5 -inf .5 Infinity", "-1e308 0.30000000000000004 1e999 2"];
const BOX_REQUESTS = [
  (draw) => `set b 0 0 1\r\n1\r\nbox_set b ${draw.pick(BOXES)}`,
  (draw) => `box_set ${draw.pick(["a", "b", "ab"])} ${draw.pick(BOXES)}${draw.pick(["", " noreply"])}`,
  (draw) => draw.pick(["box_get a", "box_get b", "box_delete a", "box_delete b noreply"]),
  (draw) => `box_search ${draw.pick(BOXES)}${draw.pick(["", " limit=1", " limit=2 cursor=6lekcgEAgMRMbOprwUI"])}`,
];
const LINES = [
  ...BOX_REQUESTS.map((request) => (draw) => `${request(draw)}\r\n`),
  ...TEXT_REQUESTS,
  ...META_REQUESTS,
  ...Array(3).fill((draw) => `${draw.pick(OTHER_LINES)}\r\n`),
  (draw) => draw.pick(EXCHANGES)[1],
];
const PACKETS = [
  // Most of the last kind end the connection, and nothing after them would be parsed.
  ...BINARY_REQUESTS.slice(0, -1),
  ...BINARY_REQUESTS,
  (draw) => draw.pick([packet(Opcode.stat, { key: draw.pick(STATS) }), packet(Opcode.version)]),
];
const TEXT_LOGIN = `set auth 0 0 ${USER.length + 1 + PASSWORD.length}\r\n${USER} ${PASSWORD}\r\n`;
const BINARY_LOGIN = packet(Opcode.saslStart, { key: "PLAIN", value: `\0${USER}\0${PASSWORD}` });

const EDGES = [
  0n,
  24n,
  250n,
  2048n,
  4096n,
  2n ** 16n,
  2n ** 31n,
  2n ** 32n,
  2n ** 53n,
  2n ** 63n,
  2n ** 64n,
  10n ** 400n,
];
const edge = (random) => random.pick(EDGES) + BigInt(random.below(5) - 3);
const splice = (text, at, length, insertion) => text.slice(0, at) + insertion + text.slice(at + length);

function honest(random, makers) {
  return random.pick(makers)(new Draw(random.uint32(), { sizes: [3000, ITEM_MAX_BYTES, 30_000] }));
}

function replaceOne(random, text, pattern, replace) {
  const match = random.pick([...text.matchAll(pattern)]);
  return match === undefined ? text : splice(text, match.index, match[0].length, replace(match[0]));
}

const ANY_MUTATIONS = [
  (random, text, at) => splice(text, at, 1, String.fromCharCode(text.charCodeAt(at) ^ (1 << random.below(8)))),
  (random, text, at) => splice(text, at, random.below(4), random.bytes(random.below(4))),
  (random, text, at) =>
    splice(text, at, random.below(3), random.pick([" ", "\n", "\r", "\0", "-", "\x80", " noreply"])),
  (_, text, at) => text.slice(0, at),
  (random, text, at) => {
    const other = honest(random, random.pick([LINES, PACKETS]));
    return text.slice(0, at) + other.slice(random.pick([0, random.below(other.length)]));
  },
  // Longer than a turn.
  (random, text) => (text.length < 100 && random.chance(0.1) ? text.repeat(600) : text + text),
  // About as long as a key, a login or a line may be, and far longer.
  (random, text, at) => {
    const length = random.pick([250, 2048, 16_384, 40_000]) - random.below(20);
    return splice(text, random.pick([0, at, at]), 0, random.pick(" 0x\r").repeat(length));
  },
];
const LINE_MUTATIONS = [
  ...ANY_MUTATIONS,
  (random, text) => replaceOne(random, text, /\d+/g, () => edge(random)),
  (random, text) => replaceOne(random, text, /\d+/g, (digits) => BigInt(digits) + BigInt(random.below(5) - 2)),
  (random, text) =>
    replaceOne(random, text, / \S{1,250}/g, (token) => token.repeat(random.pick([0, 2, 2, 18, 22, 70]))),
  (random, text) => replaceOne(random, text, /\r\n/g, () => ` ${uint(1, 64 + random.below(64))}${edge(random)}\r\n`),
];
const PACKET_MUTATIONS = [
  ...ANY_MUTATIONS,
  (random, text) => splice(text, 1, 1, uint(1, random.below(0x28))),
  (random, text) => splice(text, 2, 2, uint(2, edge(random))),
  (random, text) => splice(text, 4, 1, uint(1, random.pick([0, 4, 8, 20, 255]))),
  (random, text) => splice(text, 8, 4, uint(4, edge(random))),
  (random, text) => splice(text, 8, 4, uint(4, text.length - HEADER_BYTES + random.below(5) - 2)),
  (random, text) => splice(text, HEADER_BYTES + 4 * random.below(5), 4, uint(4, edge(random))),
];

/** All that one connection sends. If it `logsIn`, it tries to near the start. */
export function traffic(random, logsIn) {
  const isBinary = random.chance(0.4);
  const requests = Array.from({ length: 1 + random.below(12) }, () => honest(random, isBinary ? PACKETS : LINES));
  if (logsIn) requests.splice(random.pick([0, 0, 0, 1]), 0, isBinary ? BINARY_LOGIN : TEXT_LOGIN);
  for (let edits = 1 + random.below(4); edits > 0; edits--) {
    const nth = random.below(requests.length);
    const mutate = random.pick(isBinary ? PACKET_MUTATIONS : LINE_MUTATIONS);
    requests[nth] = mutate(random, requests[nth], random.below(requests[nth].length));
  }
  // Whatever the last request is still waiting for, it gets more than it may hold.
  return requests.join("") + (random.chance(0.1) ? "x".repeat(40_000) : "");
}

export function cut(random, text) {
  const sizeMax = Math.max(random.pick([1, 8, 60, 1000]), text.length >> 7);
  const pieces = [];
  for (let at = 0; at < text.length; at += pieces.at(-1).length)
    pieces.push(text.slice(at, at + 1 + random.below(sizeMax)));
  return pieces;
}
