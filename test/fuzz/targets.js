import { TRANSPORTS } from "../support/server.js";
import { fuzzParsers, SETUPS } from "./parsers.js";
import { fuzzSockets } from "./sockets.js";

/** Each has a title, its test's options, and a round that starts afresh from a seed and counts its connections. */
export const TARGETS = [
  ...Object.entries(SETUPS).map(([name, setup]) => ({
    title: `${name} answers mangled traffic alike however it is cut, in bounded time and memory`,
    options: {},
    round: (seed) => fuzzParsers(setup, seed),
  })),
  ...TRANSPORTS.flatMap(([transport, options]) =>
    [false, true].map((hasLogins) => ({
      title: `on ${transport}, mangled ${hasLogins ? "logins leave" : "traffic leaves"} a bystander undisturbed`,
      options,
      round: (seed) => fuzzSockets({ transport, hasLogins }, seed),
    })),
  ),
];
