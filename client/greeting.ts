import * as commands from "./commands.js";
import { CacheError } from "./errors.js";
import type { Link } from "./link.js";
import type { Settings } from "./settings.js";

const WANTS_LOGIN = "CLIENT_ERROR unauthenticated";

/**
 * Makes sure that a new link is served before any request is entrusted to it, since a server at its `-c` accepts and then
 * closes. It logs in only when asked to: a server without `-Y` would store the password as an item.
 */
export async function greet(link: Link, settings: Settings): Promise<void> {
  const { place, timeoutMs } = settings;
  const giveUp = (): void => link.fail(new CacheError("TIMEOUT", `${place} did not answer within ${timeoutMs} ms`));
  const timer = setTimeout(giveUp, timeoutMs).unref();
  try {
    const refusal = await refusalTo(link.ask(commands.version()));
    if (refusal === WANTS_LOGIN) await logIn(link, settings);
    // A proxy says SERVER_ERROR if one of its servers is down, and serves the others.
    else if (refusal !== undefined && !refusal.startsWith("SERVER_ERROR")) {
      throw new CacheError("CONNECTION_FAILED", `${place} turned the connection away: ${refusal}`);
    }
  } finally {
    clearTimeout(timer);
  }
}

async function logIn(link: Link, { place, credentials }: Settings): Promise<void> {
  if (credentials === undefined) throw new CacheError("LOGIN_FAILED", `${place} wants a username and a password`);
  // A login changes no item, so its failure must not say that it may have written.
  const refusal = await refusalTo(link.ask({ ...commands.logIn(credentials), writes: false }));
  if (refusal !== undefined) throw new CacheError("LOGIN_FAILED", `${place} refused the login: ${refusal}`);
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
