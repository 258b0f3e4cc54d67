/**
 * Where we knowingly differ from Debian's memcached 1.6.18. The random requests avoid each of these, or the comparison
 * levels it. An example is a request to an empty cache, memcached's reply and ours. `|` stands for CR LF, a pattern for
 * a reply that varies, and a number among the parts of a request for a pause in milliseconds.
 */
import { Opcode, packet, response, uint } from "../support/binary.js";
import { CLOSED } from "./peer.js";

const BAD_FORMAT = "CLIENT_ERROR bad command line format|";
const NOT_A_NUMBER = "CLIENT_ERROR cannot increment or decrement non-numeric value|";
const UNKNOWN = response(0x30, { status: 0x81, value: "Unknown command" });

export const DIFFERENCES = {
  // We follow 1.6.45.
  "the version is the release that we follow": [
    ["version|", /^VERSION 1\.6\.18/, "VERSION 1.6.45|"],
    [packet(Opcode.version), /1\.6\.18/, response(Opcode.version, { value: "1.6.45" })],
  ],
  "an empty line or a wrong number of arguments is a bad format, as in later releases": [
    ["|get|incr a|mg|", "ERROR|".repeat(4), BAD_FORMAT.repeat(4)],
  ],
  "the value of a refused write is skipped and not run, as in later releases": [
    ["set a x 0 2|mn|", `${BAD_FORMAT}MN|`, BAD_FORMAT],
    [`ms ${"k".repeat(251)} 2|mn|`, `${BAD_FORMAT}MN|`, BAD_FORMAT],
  ],
  "the meta flags of later releases work": [
    ["mg a E1|mg a x|", "CLIENT_ERROR invalid flag|".repeat(2), "EN|EN|"],
    ["ms a 1 MA N0 s|x|", "NS|", "HD s1|"],
    ["ms a 1 MSet|x|", "CLIENT_ERROR incorrect length for M token|", "HD|"],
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
  "`k` spells the key as the request did, and not as the item was stored": [
    ["ms YQ== 1 b|x|mg a k|", "HD|HD kYQ== b|", "HD|HD ka|"],
    ["ms a 1|x|mg YQ== b k|", "HD|HD ka|", "HD|HD kYQ== b|"],
  ],
  "`l` counts from the last use, and not from the last move in an LRU": [
    [["ms a 1|x|", 2500, "mg a|mg a l|"], /^HD\r\nHD\r\nHD l[1-9]/, "HD|HD|HD l0|"],
  ],
  "the time left is never negative or wrapped, and `me` shows our own classes and sizes": [
    ["ms a 1|x|mg a T-1 t|", /^HD\r\nHD t42949\d{5}\r\n$/, "HD|HD t0|"],
    ["ms a 1 T1000|x|me a|", /^HD\r\nME a exp=-\d{3,4} /, /^HD\r\nME a exp=\d{3,4} /],
  ],
  "a number beyond 32 bits is not cut to them": [
    ["set a 0 4297559297 1|x|get a|", "STORED|END|", "STORED|VALUE a 0 1|x|END|"],
    ["set a 4294967296 0 1|x|", "STORED|", BAD_FORMAT],
  ],
  "a delayed flush does not bring back what an earlier flush killed": [
    ["ms a 1|x|flush_all|flush_all 1000|mg a|", "HD|OK|OK|HD|", "HD|OK|OK|EN|"],
  ],

  // A bad request has no effect, and leaves the connection in step.
  "an opaque that is too long is refused before any effect": [
    [
      `ms a 1|x|mg a T-1 O${"o".repeat(32)}|mg a|`,
      "HD|CLIENT_ERROR opaque token too long|EN|",
      "HD|CLIENT_ERROR opaque token too long|HD|",
    ],
  ],
  "a line of more than 16 KiB is refused with a reason": [
    [`touch a 1${" ".repeat(40_000)}|`, CLOSED, "CLIENT_ERROR line too long|"],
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
  ],
};
