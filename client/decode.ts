/** Decodes one complete reply that is already in memory, such as a reply in the request ring. */
import type { Command } from "./command.js";
import { CacheError } from "./errors.js";
import { type ReplyHandler, ReplyParser } from "./reply-parser.js";

class SingleReplyHandler implements ReplyHandler {
  result: unknown = undefined;
  refusal: CacheError | undefined = undefined;

  constructor(private command: Command<unknown> | undefined) {}

  expected(): Command<unknown> | undefined {
    return this.command;
  }

  accept(result: unknown): void {
    this.command = undefined;
    this.result = result;
  }

  refuse(error: CacheError): void {
    this.command = undefined;
    this.refusal = error;
  }
}

/** Returns the result, which shares no memory with `reply`. Throws if the reply is an error or is malformed. */
export function decodeReply<Result>(command: Command<Result>, reply: Buffer): Result {
  const handler = new SingleReplyHandler(command);
  const details = { mayHaveWritten: command.writes };
  try {
    new ReplyParser(handler).feed(reply);
  } catch (cause) {
    if (handler.expected() !== undefined) throw cause;
    throw new CacheError("BAD_REPLY", "the reply goes on after its end", { ...details, cause });
  }
  if (handler.expected() !== undefined) throw new CacheError("BAD_REPLY", "the reply is cut short", details);
  if (handler.refusal !== undefined) throw handler.refusal;
  return handler.result as Result;
}
