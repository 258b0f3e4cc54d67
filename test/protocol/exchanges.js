const BAD_FORMAT = "CLIENT_ERROR bad command line format";
const LONG_KEY = "k".repeat(251);

/** Requests and their exact replies, with | for CR LF. Each starts on an empty cache. */
const WRITTEN = {
  "set, get and delete": [
    "set a 5 0 2|hi|get a|delete a|get a|delete a|",
    "STORED|VALUE a 5 2|hi|END|DELETED|END|NOT_FOUND|",
  ],
  "add and replace": [
    "replace a 0 0 1|1|add a 0 0 1|2|add a 0 0 1|3|replace a 1 0 1|4|get a|",
    "NOT_STORED|STORED|NOT_STORED|STORED|VALUE a 1 1|4|END|",
  ],
  "append and prepend keep the flags": [
    "prepend a 0 0 1|x|set a 3 0 1|m|append a 4 0 2|yz|prepend a 5 -1 1|l|get a|",
    "NOT_STORED|STORED|STORED|STORED|VALUE a 3 4|lmyz|END|",
  ],
  "cas with no item, or with the wrong id": [
    "cas a 0 0 1 5|x|set a 0 0 1|y|cas a 0 0 1 18446744073709551615|z|cas a 0 0 1 0|z|",
    "NOT_FOUND|STORED|EXISTS|EXISTS|",
  ],
  "several keys, with repeats and misses": [
    "set a 0 0 1|1|set b 4294967295 0 0||get b x a  a |",
    "STORED|STORED|VALUE b 4294967295 0||VALUE a 0 1|1|VALUE a 0 1|1|END|",
  ],
  "more keys than one batch": [`set a 0 0 1|1|get ${"x a ".repeat(40)}a|`, `STORED|${"VALUE a 0 1|1|".repeat(41)}END|`],
  "gat and touch set the expiry": [
    "set a 0 0 1|1|set b 0 0 1|2|gat -1 a x|touch b -1|touch x 1|get a b|",
    "STORED|STORED|VALUE a 0 1|1|END|TOUCHED|NOT_FOUND|END|",
  ],
  "a time in the past expires at once": [
    "set a 0 2592001 1|1|set b 0 2592000 1|2|get a b|",
    "STORED|STORED|VALUE b 0 1|2|END|",
  ],
  "counters are 64 bits": [
    "set n 0 0 1|9|incr n 18446744073709551606|incr n 2|decr n 7|incr n 9007199254740993|incr x 1|",
    "STORED|18446744073709551615|1|0|9007199254740993|NOT_FOUND|",
  ],
  "counters refuse what is no number": [
    "set n 0 0 2|1x|incr n 1|incr n x|decr n 18446744073709551616|",
    "STORED|CLIENT_ERROR cannot increment or decrement non-numeric value|" +
      "CLIENT_ERROR invalid numeric delta argument|CLIENT_ERROR invalid numeric delta argument|",
  ],
  "noreply is silent whatever happens": [
    "set n 0 0 1 noreply|1|add n 0 0 1 noreply|2|incr n 2 noreply|incr n x noreply|touch x 1 noreply|" +
      "delete x noreply|delete x 0 noreply|cas n 0 0 1 0 noreply|9|verbosity 0 noreply|get n|flush_all noreply|get n|",
    "VALUE n 0 1|3|END|END|",
  ],
  "values and keys are bytes": [
    "set \xe9\x01\t\xff 0 0 13|\x00|get a|END|get \xe9\x01\t\xff|",
    "STORED|VALUE \xe9\x01\t\xff 0 13|\x00|get a|END|END|",
  ],
  "flush_all kills what came before it": [
    "set a 0 0 1|1|flush_all 0|set b 0 0 1|2|get a b|",
    "STORED|OK|STORED|VALUE b 0 1|2|END|",
  ],
  "a `slabs automove` that is malformed": [
    "slabs automove invalid|slabs automove window x|slabs automove ratio|slabs automove 3|",
    `${BAD_FORMAT}|${BAD_FORMAT}|ERROR|ERROR|`,
  ],
  "a bad delta or initial value is named": [
    "mg a Dx|mg a J|",
    "CLIENT_ERROR invalid numeric delta value|CLIENT_ERROR invalid numeric initial value|",
  ],
  "a value that does not end where it should": ["set a 0 0 1|xyzget a|", "CLIENT_ERROR bad data chunk|END|"],
};

const WRITTEN_AS_IN_1_6_18 = {
  "noreply can be a key": ["set noreply 0 0 1|1|delete noreply|", "STORED|DELETED|"],
  "bare line feeds and spare spaces": [
    " set  a 0  0 1 \nx|get a\nget a a \n",
    `STORED|VALUE a 0 1|x|END|${"VALUE a 0 1|x|".repeat(2)}END|`,
  ],
  "signs, and noreply on a malformed line": [
    "set a 0 0 noreply|touch a -+1|set a +1 -0 +1|x|get a|",
    "CLIENT_ERROR invalid exptime argument|STORED|VALUE a 1 1|x|END|",
  ],
  "unknown commands": ["frobnicate|SET a|ge a|stats nonsense|delete a b c d|", "ERROR|ERROR|ERROR|ERROR|ERROR|"],
  "bad arguments": [
    `get ${LONG_KEY}|touch a x|gat x a|flush_all x|incr ${LONG_KEY} 1|delete a 5|`,
    `${BAD_FORMAT}|${"CLIENT_ERROR invalid exptime argument|".repeat(3)}${BAD_FORMAT}|${BAD_FORMAT}.  Usage: delete <key> [noreply]|`,
  ],
};

const WRITTEN_AS_IN_1_6_45 = {
  "too few arguments": ["|get|set a 0 0|incr a|touch a|delete|verbosity|", `${BAD_FORMAT}|`.repeat(7)],
  "a length that cannot be read": ["set a 0 0 -1|set a 0 0 2147483646|set a 0 0 1x|", `${BAD_FORMAT}|`.repeat(3)],
};

const WRITTEN_UNLIKE_BOTH = {
  "a bad key among good ones": [`set a 0 0 1|1|get a ${LONG_KEY}|`, `STORED|${BAD_FORMAT}|`],
  "the value of a refused write is not run": [
    `set a 0 0 1|1|set ${LONG_KEY} 0 0 8|delete a|set b x 0 8|delete a|set b 4294967296 0 8|delete a|cas b 0 0 8|delete a|get a|`,
    `STORED|${`${BAD_FORMAT}|`.repeat(4)}VALUE a 0 1|1|END|`,
  ],
  "an expiry in milliseconds is far off": ["set a 0 1797836479000 1|x|get a|", "STORED|VALUE a 0 1|x|END|"],
  "a counter must end within 256 bytes": [
    `set n 0 0 256|${"7".padStart(256)}|incr n 1|set n 0 0 257|${"7".padStart(257)}|incr n 1|`,
    "STORED|8|STORED|CLIENT_ERROR cannot increment or decrement non-numeric value|",
  ],
};

const expand = (written) =>
  Object.entries(written).map(([name, texts]) => [name, ...texts.map((text) => text.replaceAll("|", "\r\n"))]);

export const EXCHANGES_OF_1_6_18 = expand({ ...WRITTEN, ...WRITTEN_AS_IN_1_6_18 });
export const EXCHANGES_OF_1_6_45 = expand({ ...WRITTEN, ...WRITTEN_AS_IN_1_6_45 });
export const EXCHANGES = [...EXCHANGES_OF_1_6_18, ...expand({ ...WRITTEN_AS_IN_1_6_45, ...WRITTEN_UNLIKE_BOTH })];
