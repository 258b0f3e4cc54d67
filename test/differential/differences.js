/**
 * Where we knowingly differ from Debian's memcached 1.6.18. The random requests avoid each of these, or the comparison
 * levels it. An example is a request to an empty cache, memcached's reply and ours. `|` stands for CR LF, a pattern for
 * a reply that varies, and a number among the parts of a request for a pause in milliseconds.
 */
import { Opcode, packet, response, uint } from "../support/binary.js";
import { CLOSED } from "./peer.js";

const BAD_FORMAT = "CLIENT_ERROR bad command line format|";
const NOT_A_NUMBER = "CLIENT_ERROR cannot increment or decrement non-numeric value|";
const STORED_A = "STORED|VALUE a 0 1|x|END|";
const UNKNOWN = response(0x30, { status: 0x81, value: "Unknown command" });

export const DIFFERENCES = {
  // We follow 1.6.45.
  "the version is the release that we follow": [
    ["version|", /^VERSION 1\.6\.18/, "VERSION 1.6.45|"],
    [packet(Opcode.version), /1\.6\.18/, response(Opcode.version, { value: "1.6.45" })],
  ],
  "an empty line or too few arguments is a bad format, as in later releases": [
    ["|get|incr a|mg|", "ERROR|".repeat(4), BAD_FORMAT.repeat(4)],
    ["gat 1|", "END|", BAD_FORMAT],
  ],
  "`bget` is gone, and a NUL does not end a line, as in later releases": [
    ["bget a|", "END|", "ERROR|"],
    ["set a 0 0 1|x|get a\0b|", STORED_A, "STORED|END|"],
  ],
  "the value of a refused write is skipped and not run, as in later releases": [
    ["set a x 0 2|mn|", `${BAD_FORMAT}MN|`, BAD_FORMAT],
    [`ms ${"k".repeat(251)} 2|mn|`, `${BAD_FORMAT}MN|`, BAD_FORMAT],
  ],
  "the meta flags of later releases work": [
    ["mg a E1|mg a x|", "CLIENT_ERROR invalid flag|".repeat(2), "EN|EN|"],
    ["ms a 1 MA N0 s|x|", "NS|", "HD s1|"],
    ["ms a 1 MSet|x|", "CLIENT_ERROR incorrect length for M token|", "HD|"],
    ["mg a c f h k l q s t u v O P L I D1 J1 F1 MS|", "CLIENT_ERROR options flags are too long|", ""],
  ],
  "an error in the flags is worded alike for mg, ms and md, as in later releases": [
    ["md a z|", "CLIENT_ERROR invalid or duplicate flag|", "CLIENT_ERROR invalid flag|"],
    [`md a${" k".repeat(25)}|`, "CLIENT_ERROR options flags too long|", "CLIENT_ERROR options flags are too long|"],
  ],
  "`ma q` also hides a creation, as it does any other success": [["ma a N0 q|", "HD|", ""]],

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
    ["ms a 1|x|me YQ== b|", /^HD\r\nME a /, /^HD\r\nME YQ== /],
  ],
  "`l` counts from the last use, and not from the last move in an LRU": [
    [["ms a 1|x|", 2500, "mg a|mg a l|"], /^HD\r\nHD\r\nHD l[1-9]/, "HD|HD|HD l0|"],
  ],
  "the time left is never negative or wrapped, and `me` shows our own classes and sizes": [
    ["ms a 1|x|mg a T-1 t|", /^HD\r\nHD t42949\d{5}\r\n$/, "HD|HD t0|"],
    ["ms a 1 T1000|x|me a|", /^HD\r\nME a exp=-\d{3,4} /, /^HD\r\nME a exp=\d{3,4} /],
  ],
  "a number is not cut to 32 bits, and an expiry may lie after 2038": [
    ["set a 0 2147483648 1|x|get a|", "STORED|END|", STORED_A],
    ["set a 0 4297559297 1|x|get a|", "STORED|END|", STORED_A],
    ["set a 0 -4294967296 1|x|get a|", STORED_A, "STORED|END|"],
    ["set a 0 0 4294967297|x|", "STORED|", `${BAD_FORMAT}ERROR|`],
    ["set a 4294967296 0 1|x|", "STORED|", BAD_FORMAT],
  ],
  "a delayed flush does not bring back what an earlier flush killed": [
    ["ms a 1|x|flush_all|flush_all 1000|mg a|", "HD|OK|OK|HD|", "HD|OK|OK|EN|"],
  ],
  "a request counts as what it is, whatever its protocol or its outcome": [
    ["stats reset|mg a T1|stats|", / touch_misses 0\r/, / touch_misses 1\r/],
    ["stats reset|ms a 1|9|ma a|stats|", / total_items 2\r/, / total_items 1\r/],
    ["stats reset|set a 0 0 1|xyzstats|", / cmd_set 1\r/, / cmd_set 0\r/],
  ],

  // A bad request has no effect, and leaves the connection in step.
  "too many arguments are a bad format, which `noreply` silences": [
    ["incr a 1 2 3|flush_all 0 0 0|", "ERROR|".repeat(2), BAD_FORMAT.repeat(2)],
    ["incr a 1 2 noreply|slabs reassign 1 2 noreply|", "ERROR|".repeat(2), ""],
  ],
  "a number has no tab beside it, and no minus unless it is an expiry": [
    ["set a 0\t 0 1|x|set a -0 0 1|x|", "STORED|".repeat(2), BAD_FORMAT.repeat(2)],
  ],
  "a key is base64 throughout, so that no two that a client keeps apart are taken for one": [
    ["ms a 1|x|mg Y-Q== b|mg YQ==Yg== b|", "HD|HD|HD|", `HD|${"CLIENT_ERROR error decoding key|".repeat(2)}`],
  ],
  "the first bad flag is the one that is named, for what it is": [
    ["mg a Tx z|", "CLIENT_ERROR invalid flag|", "CLIENT_ERROR bad token in command line format|"],
    ["mg a \xff|", "CLIENT_ERROR duplicate flag|", "CLIENT_ERROR invalid flag|"],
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
    ["shutdown|", "ERROR: shutdown not enabled|", "SERVER_ERROR: shutdown not enabled|"],
    ["refresh_certs|", /^error/i, "SERVER_ERROR TLS not enabled|"],
  ],
};
