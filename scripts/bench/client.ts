/** A plain client, for the measurements in which its speed does not matter. No value may hold the word END. */
import { once } from "node:events";
import net from "node:net";

const END = "END\r\n";

export async function connect(port: number): Promise<net.Socket> {
  const socket = net.connect({ port, host: "127.0.0.1", noDelay: true });
  await once(socket, "connect");
  return socket;
}

export class Client {
  private readonly chunks: AsyncIterator<string>;

  private constructor(private readonly socket: net.Socket) {
    this.chunks = socket.setEncoding("latin1")[Symbol.asyncIterator]();
  }

  static async connect(port: number): Promise<Client> {
    return new Client(await connect(port));
  }

  /** The writes are done by the time that a later read is answered. */
  setAll(items: readonly (readonly [key: string, bytes: number, exptime?: number])[]): void {
    this.socket.write(
      items
        .map(([key, bytes, exptime = 0]) => `set ${key} 0 ${exptime} ${bytes} noreply\r\n${"v".repeat(bytes)}\r\n`)
        .join(""),
    );
  }

  /** Like `setAll`. The items must be there. */
  setBoxes(boxes: readonly (readonly [key: string, box: Float64Array])[]): void {
    this.socket.write(boxes.map(([key, box]) => `box_set ${key} ${box.join(" ")} noreply\r\n`).join(""));
  }

  /** Returns the keys that were found. */
  async getAll(keys: readonly string[]): Promise<Set<string>> {
    const reply = await this.ask(`get ${keys.join(" ")}`);
    return new Set(Array.from(reply.matchAll(/^VALUE (\S+)/gm), ([, key]) => key));
  }

  async stat(name: string): Promise<number> {
    return Number((await this.ask("stats")).match(`STAT ${name} (\\d+)`)?.[1]);
  }

  /** Sends a request whose reply is one line. */
  command(request: string | Buffer): Promise<string> {
    this.socket.write(request);
    return this.replyEndingIn("\r\n");
  }

  close(): void {
    this.socket.destroy();
  }

  private ask(line: string): Promise<string> {
    this.socket.write(`${line}\r\n`);
    return this.replyEndingIn(END);
  }

  private async replyEndingIn(end: string): Promise<string> {
    let reply = "";
    while (!reply.endsWith(end)) {
      const chunk = await this.chunks.next();
      if (chunk.done) throw new Error("the server closed the connection");
      reply += chunk.value;
    }
    return reply;
  }
}
