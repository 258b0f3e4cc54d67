/**
 * Where memcached 1.6.18 and 1.6.45 differ from each other, and we agree with one of them. An example is a request to
 * an empty cache, the reply of 1.6.18 and that of 1.6.45, written as in differences.js.
 */
import { Opcode, packet, response } from "../support/binary.js";

const BAD_FORMAT = "CLIENT_ERROR bad command line format|";
const STORED_A = "STORED|VALUE a 0 1|x|END|";

export const AS_IN_1_6_45 = {
  "the version is the release that we follow": [
    ["version|", /^VERSION 1\.6\.18/, "VERSION 1.6.45|"],
    [packet(Opcode.version), /1\.6\.18/, response(Opcode.version, { value: "1.6.45" })],
  ],
  "an empty line or too few arguments is a bad format": [
    ["|get|incr a|mg|", "ERROR|".repeat(4), BAD_FORMAT.repeat(4)],
    ["gat 1|", "END|", BAD_FORMAT],
  ],
  "arguments beyond the last are ignored": [
    ["incr a 1 2 3|touch a 1 2 3|flush_all 0 0 0|verbosity 0 0 0|", "ERROR|".repeat(4), "NOT_FOUND|NOT_FOUND|OK|OK|"],
    ["set a 0 0 1 y z|x|get a|", "ERROR|ERROR|END|", STORED_A],
  ],
  "`noreply` silences a command that is unknown or has too many arguments": [
    ["frobnicate noreply|incr a 1 2 noreply|lru_crawler enable noreply|", "ERROR|".repeat(3), ""],
  ],
  "`bget` is gone, and a NUL does not end a line": [
    ["bget a|", "END|", "ERROR|"],
    ["set a 0 0 1|x|get a\0b|", STORED_A, "STORED|END|"],
  ],
  "the value of a refused write is skipped and not run": [
    ["set a x 0 2|mn|", `${BAD_FORMAT}MN|`, BAD_FORMAT],
    [`ms ${"k".repeat(251)} 2|mn|`, `${BAD_FORMAT}MN|`, BAD_FORMAT],
  ],
  "a length is not cut to 32 bits": [["set a 0 0 4294967298|mn|", "STORED|", `${BAD_FORMAT}MN|`]],
  "the later meta flags work": [
    ["mg a E1|mg a x|", "CLIENT_ERROR invalid flag|".repeat(2), "EN|EN|"],
    ["ms a 1 MA N0 s|x|", "NS|", "HD s1|"],
    ["ms a 1 MSet|x|", "CLIENT_ERROR incorrect length for M token|", "HD|"],
    ["mg a c f h k l q s t u v O P L I D1 J1 F1 MS|", "CLIENT_ERROR options flags are too long|", ""],
  ],
  "an error in the flags is worded alike for mg, ms and md": [
    ["md a z|", "CLIENT_ERROR invalid or duplicate flag|", "CLIENT_ERROR invalid flag|"],
    [`md a${" k".repeat(25)}|`, "CLIENT_ERROR options flags too long|", "CLIENT_ERROR options flags are too long|"],
  ],
  "`ma q` also hides a creation": [["ma a N0 q|", "HD|", ""]],
  "`me` shows the time left with no minus": [
    ["ms a 1 T1000|x|me a|", /^HD\r\nME a exp=-\d{3,4} /, /^HD\r\nME a exp=\d{3,4} /],
  ],
  "a delayed flush does not bring back what an earlier flush killed": [
    ["ms a 1|x|flush_all|flush_all 1000|mg a|", "HD|OK|OK|HD|", "HD|OK|OK|EN|"],
  ],
  "a `shutdown` that is not allowed is the server's error": [
    ["shutdown|", "ERROR: shutdown not enabled|", "SERVER_ERROR: shutdown not enabled|"],
  ],
};

export const AS_IN_1_6_18 = {
  "a `delete` with a delay or more arguments deletes nothing, and `noreply` can be its key": [
    [
      "ms a 1|x|delete a 5|delete a 0 0 0|delete noreply|",
      `HD|${BAD_FORMAT.slice(0, -1)}.  Usage: delete <key> [noreply]|ERROR|NOT_FOUND|`,
      "HD|DELETED|NOT_FOUND|",
    ],
  ],
  "a line may start with spaces or be very short, and a number may have a plus": [
    [" get a|mn\n", "END|MN|", `ERROR|${BAD_FORMAT}`],
    ["x|", "ERROR|", BAD_FORMAT],
    ["incr a +1|", "NOT_FOUND|", "CLIENT_ERROR invalid numeric delta argument|"],
  ],
  "`noreply` silences a write whose length cannot be read": [["set a 0 0 x noreply|", "", BAD_FORMAT]],
  "a minus alone is no expiry, and one after 2038 is valid in every command": [
    ["touch a -|", "CLIENT_ERROR invalid exptime argument|", "NOT_FOUND|"],
    ["touch a 2147483648|", "NOT_FOUND|", "CLIENT_ERROR invalid exptime argument|"],
  ],
  "a word is never taken for one that starts with it": [["stats res|", "ERROR|", "RESET|"]],
  "a flag that is no letter is invalid, and the value after it is skipped": [
    ["ms a 2 !|mn|", "CLIENT_ERROR invalid flag|", `${BAD_FORMAT}MN|`],
  ],
  "`me` takes `b` as its last word": [["ms a 1|x|me YQ== b|", /^HD\r\nME /, "HD|EN|"]],
  "a key that is too long gets one line, which names a bad format": [
    [`get ${"k".repeat(251)}|`, BAD_FORMAT, `${BAD_FORMAT}|`],
    [`ma ${"k".repeat(251)}|`, BAD_FORMAT, "CLIENT_ERROR invalid or duplicate flag|"],
  ],
};
