/** The first exchange on a new link: it checks that the server answers, and logs in if the server requires it. */
import * as commands from "./commands.js";
import { CacheError } from "./errors.js";
import type { Link } from "./link.js";
import type { Settings } from "./settings.js";

const LOGIN_REQUIRED = "CLIENT_ERROR unauthenticated";

/**
 * Runs before any request is sent, because a server at its connection limit (`-c`) accepts a socket and then closes it.
 * It logs in only if the server asks: a server without a password file (`-Y`) would store the password as an item.
 */
export async function handshake(link: Link, settings: Settings): Promise<void> {
  const { addressText, timeoutMs } = settings;
  const giveUp = (): void =>
    link.fail(new CacheError("TIMEOUT", `${addressText} did not answer within ${timeoutMs} ms`));
  const timer = setTimeout(giveUp, timeoutMs).unref();
  try {
    const refusal = await refusalTo(link.ask(commands.version()));
    if (refusal === LOGIN_REQUIRED) await logIn(link, settings);
    // A proxy answers SERVER_ERROR if one of its servers is down, but its other servers still work.
    else if (refusal !== undefined && !refusal.startsWith("SERVER_ERROR")) {
      throw new CacheError("CONNECTION_FAILED", `${addressText} turned the connection away: ${refusal}`);
    }
  } finally {
    clearTimeout(timer);
  }
}

async function logIn(link: Link, { addressText, credentials }: Settings): Promise<void> {
  if (credentials === undefined) throw new CacheError("LOGIN_FAILED", `${addressText} wants a username and a password`);
  // A login changes no item, so its failure must not set `mayHaveWritten`.
  const refusal = await refusalTo(link.ask({ ...commands.logIn(credentials), writes: false }));
  if (refusal !== undefined) throw new CacheError("LOGIN_FAILED", `${addressText} refused the login: ${refusal}`);
}

async function refusalTo(answer: Promise<unknown>): Promise<string | undefined> {
  try {
    await answer;
    return undefined;
  } catch (error) {
    if (error instanceof CacheError && error.code === "REFUSED") return error.reply;
    throw error;
  }
}
