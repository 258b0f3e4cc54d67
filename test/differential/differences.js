/**
 * Where we knowingly differ from both memcached 1.6.18 and 1.6.45. The random requests avoid each of these, or the
 * comparison levels it. An example is a request to an empty cache, memcached's reply and ours. `|` stands for CR LF, a
 * pattern for a reply that varies, and a number among the parts of a request for a pause in milliseconds.
 */
import { Opcode, packet, response, uint } from "../support/binary.js";
import { CLOSED } from "./peer.js";

const BAD_FORMAT = "CLIENT_ERROR bad command line format|";
const NOT_A_NUMBER = "CLIENT_ERROR cannot increment or decrement non-numeric value|";
const STORED_A = "STORED|VALUE a 0 1|x|END|";
const UNKNOWN = response(0x30, { status: 0x81, value: "Unknown command" });

export const DIFFERENCES = {
  // memcached's way is an accident of its storage.
  "a counter that shrinks is not padded, since no item is changed in place": [
    ["set a 0 0 2|10|decr a 1|get a|", "STORED|9|VALUE a 0 2|9 |END|", "STORED|9|VALUE a 0 1|9|END|"],
  ],
  "a counter that grows keeps its marks and takes its `T`, like one that does not": [
    ["ms a 1|9|md a I|mg a|ma a|mg a h|", "HD|HD|HD X W|HD|HD h0|", "HD|HD|HD X W|HD|HD h1 Z X|"],
    ["ms a 1 T100|9|ma a T0|mg a t|", /^HD\r\nHD\r\nHD t\d+\r\n$/, "HD|HD|HD t-1|"],
  ],
  "a counter is read from the first 256 bytes of its value, with no minus, and never from the memory after it": [
    [`ms a 257|${"7".padStart(257)}|incr a 1|`, "HD|8|", `HD|${NOT_A_NUMBER}`],
    ["ms a 21|-18446744073709551615|incr a 1|", "HD|2|", `HD|${NOT_A_NUMBER}`],
    // For a blank value, or one of 2⁶³ or more, memcached reads on into what an earlier item left there.
    ["ms a 5|xxx41|md a|ms a 1| |incr a 1|", "HD|HD|HD|42|", `HD|HD|HD|${NOT_A_NUMBER}`],
  ],
  "`k` and `me` spell the key as the request did, and not as the item was stored": [
    ["ms YQ== 1 b|x|mg a k|", "HD|HD kYQ== b|", "HD|HD ka|"],
    ["ms a 1|x|mg YQ== b k|", "HD|HD ka|", "HD|HD kYQ== b|"],
    ["ms a 1|x|me YQ== b k|", /^HD\r\nME a /, /^HD\r\nME YQ== /],
  ],
  "`l` counts from the last use, and not from the last move in an LRU": [
    [["ms a 1|x|", 2500, "mg a|mg a l|"], /^HD\r\nHD\r\nHD l[1-9]/, "HD|HD|HD l0|"],
  ],
  "the time left is never negative or wrapped": [["ms a 1|x|mg a T-1 t|", /^HD\r\nHD t42949\d{5}\r\n$/, "HD|HD t0|"]],
  "a number is not cut to 32 bits, and an expiry may lie after 2038": [
    ["set a 0 2147483648 1|x|get a|", "STORED|END|", STORED_A],
    ["set a 0 4297559297 1|x|get a|", "STORED|END|", STORED_A],
    ["set a 0 -4294967296 1|x|get a|", STORED_A, "STORED|END|"],
    ["set a 4294967296 0 1|x|", "STORED|", BAD_FORMAT],
  ],
  "a request counts as what it is, whatever its protocol or its outcome": [
    ["stats reset|mg a T1|stats|", / touch_misses 0\r/, / touch_misses 1\r/],
    ["stats reset|ms a 1|9|ma a|stats|", / total_items 2\r/, / total_items 1\r/],
    ["stats reset|set a 0 0 1|xyzstats|", / cmd_set 1\r/, / cmd_set 0\r/],
  ],

  // A bad request has no effect, and leaves the connection in step.
  "a number has no tab beside it, and no minus unless it is an expiry": [
    ["set a 0\t 0 1|x|set a -0 0 1|x|", "STORED|".repeat(2), BAD_FORMAT.repeat(2)],
  ],
  "a key is base64 throughout, so that no two that a client keeps apart are taken for one": [
    ["ms a 1|x|mg Y-Q== b|mg YQ==Yg== b|", "HD|HD|HD|", `HD|${"CLIENT_ERROR error decoding key|".repeat(2)}`],
  ],
  "an opaque that is too long is refused before any effect": [
    [
      `ms a 1|x|mg a T-1 O${"o".repeat(32)}|mg a|`,
      "HD|CLIENT_ERROR opaque token too long|EN|",
      "HD|CLIENT_ERROR opaque token too long|HD|",
    ],
  ],
  "an unknown opcode has exactly its body skipped": [
    [packet(0x30, { key: "k".repeat(24) }) + packet(Opcode.noOp), UNKNOWN, UNKNOWN + response(Opcode.noOp)],
  ],
  "a binary touch or gat with a value is invalid": [
    [
      packet(Opcode.touch, { extras: uint(4, 0), key: "a", value: "v" }),
      response(Opcode.touch, { status: 1, value: "Not found" }) + CLOSED,
      response(Opcode.touch, { status: 4, value: "Invalid arguments" }) + CLOSED,
    ],
  ],

  // The machinery is another.
  "statistics and dumps describe our storage, and commands that tune memcached's are refused": [
    ["stats|", /STAT hash_power_level /, /STAT index_bytes /],
    ["lru_crawler sleep 100|", "OK|", "CLIENT_ERROR the sweep sets its own pace|"],
    ["refresh_certs|", /^error/i, "SERVER_ERROR TLS not enabled|"],
  ],
};
