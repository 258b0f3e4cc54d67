import type { Command } from "./command.js";
import { CacheError } from "./errors.js";
import { type Recipient, ReplyParser } from "./reply-parser.js";

class SoleRecipient implements Recipient {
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

/** The result of one whole reply that came by other means than a socket, or its error, thrown. It shares no bytes with `reply`. */
export function decodeReply<Result>(command: Command<Result>, reply: Buffer): Result {
  const recipient = new SoleRecipient(command);
  const details = { mayHaveWritten: command.writes };
  try {
    new ReplyParser(recipient).feed(reply);
  } catch (cause) {
    if (recipient.expected() !== undefined) throw cause;
    throw new CacheError("BAD_REPLY", "the reply goes on after its end", { ...details, cause });
  }
  if (recipient.expected() !== undefined) throw new CacheError("BAD_REPLY", "the reply is cut short", details);
  if (recipient.refusal !== undefined) throw recipient.refusal;
  return recipient.result as Result;
}
