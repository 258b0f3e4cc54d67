/** The queue of requests that wait to be sent or answered, and the limits on its size. */
import type { Length } from "../base/units.js";
import type { Command } from "./command.js";
import { CacheError } from "./errors.js";

const WAITING_MAX_REQUESTS = 1_000_000;
const WAITING_MAX_BYTES: Length = 2 ** 30;

/** The error for a new request if too many requests or bytes are waiting, or else undefined. */
export function queueFullError(count: number, bytes: Length): CacheError | undefined {
  if (count < WAITING_MAX_REQUESTS && bytes < WAITING_MAX_BYTES) return undefined;
  return new CacheError(
    "QUEUE_FULL",
    `${count} requests of ${bytes} bytes are waiting: await some before sending more`,
  );
}

/** The requests of one turn of the event loop share one deadline, so that the clock is read once for all of them. */
export interface Deadline {
  atMs: number;
}

/** A command and the promise of its caller. It is in one queue at a time. */
export class Request {
  next: Request | undefined = undefined;
  isRetry: boolean = false;

  constructor(
    readonly command: Command<unknown>,
    readonly deadline: Deadline,
    readonly resolve: (result: unknown) => void,
    readonly reject: (error: CacheError) => void,
  ) {}
}

/** First in, first out. It is a linked list, since shifting a long array takes time that grows with its length. */
export class Queue {
  first: Request | undefined = undefined;
  count: number = 0;
  bytes: Length = 0;
  private last: Request | undefined = undefined;

  push(request: Request): void {
    if (this.last === undefined) this.first = request;
    else this.last.next = request;
    this.last = request;
    this.count++;
    this.bytes += request.command.byteLength;
  }

  shift(): Request | undefined {
    const request = this.first;
    if (request === undefined) return undefined;
    this.first = request.next;
    if (this.first === undefined) this.last = undefined;
    request.next = undefined;
    this.count--;
    this.bytes -= request.command.byteLength;
    return request;
  }

  takeAll(): Request[] {
    const requests: Request[] = [];
    for (let request = this.shift(); request !== undefined; request = this.shift()) requests.push(request);
    return requests;
  }
}
