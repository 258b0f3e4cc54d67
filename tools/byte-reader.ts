/** Reads lines and runs of bytes from a stream, and buffers little more than what is asked for. */
import type { Length } from "../base/units.js";

const NONE: Buffer = Buffer.alloc(0);

export class ByteReader {
  private readonly chunks: AsyncIterator<Buffer>;
  private held: Buffer = NONE;

  constructor(stream: AsyncIterable<Buffer>) {
    this.chunks = stream[Symbol.asyncIterator]();
  }

  /** Shorter only at the end of the stream. */
  async peek(length: Length): Promise<Buffer> {
    const parts = [this.held];
    for (let total: number = this.held.length; total < length; ) {
      const { done, value } = await this.chunks.next();
      if (done) break;
      parts.push(value);
      total += value.length;
    }
    if (parts.length > 1) this.held = Buffer.concat(parts);
    return this.held.subarray(0, length);
  }

  async take(length: Length): Promise<Buffer> {
    const bytes = this.held.length >= length ? this.held.subarray(0, length) : await this.peek(length);
    this.held = this.held.subarray(bytes.length);
    return bytes;
  }

  /** One character for each byte. It lacks its line end only if the stream, or `maxBytes`, ends first. */
  async wholeLine(maxBytes: Length): Promise<string> {
    let end = this.held.indexOf(0x0a);
    while (end < 0) {
      const searched = this.held.length;
      const isLast = searched > maxBytes || (await this.peek(searched + 1)).length === searched;
      if (isLast) return (await this.take(searched)).toString("latin1");
      end = this.held.indexOf(0x0a, searched);
    }
    const line = this.held.toString("latin1", 0, end + 1);
    this.held = this.held.subarray(end + 1);
    return line;
  }

  /** Without its line end. Undefined if it has none. */
  async line(maxBytes: Length): Promise<string | undefined> {
    const line = await this.wholeLine(maxBytes);
    return line.endsWith("\n") ? line.slice(0, line.endsWith("\r\n") ? -2 : -1) : undefined;
  }
}
