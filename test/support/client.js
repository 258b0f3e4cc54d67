import { once } from "node:events";
import net from "node:net";

/** Far beyond any honest wait. It only turns a hang into a failure. */
const PATIENCE_MS = 60_000;

/** A raw connection, in strings with one character for each byte. */
export class Client {
  #received = "";
  #isClosed = false;
  #onChange = () => {};

  static async connect(port, host = "127.0.0.1") {
    const socket = net.connect({ port, host, noDelay: true });
    await once(socket, "connect");
    return new Client(socket);
  }

  constructor(socket) {
    this.socket = socket;
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      this.#received += chunk.latin1Slice();
      this.#onChange();
    });
    socket.on("close", () => {
      this.#isClosed = true;
      this.#onChange();
    });
  }

  /** Resolves once the kernel has the text. */
  send(text) {
    return new Promise((resolve) => this.socket.write(text, "latin1", resolve));
  }

  async read(length) {
    await this.#until(() => this.#received.length >= length);
    const text = this.#received.slice(0, length);
    this.#received = this.#received.slice(length);
    return text;
  }

  async readThrough(marker) {
    await this.#until(() => this.#received.includes(marker));
    return this.read(this.#received.indexOf(marker) + marker.length);
  }

  async line() {
    return (await this.readThrough("\r\n")).slice(0, -2);
  }

  /** Everything up to the server's close. */
  async rest() {
    await this.#until(() => this.#isClosed);
    return this.#received;
  }

  ask(request) {
    this.send(`${request}\r\n`);
    return this.line();
  }

  set(key, value, exptime = 0) {
    return this.ask(`set ${key} 0 ${exptime} ${value.length}\r\n${value}`);
  }

  /** Reads one reply to a retrieval, as a map from key to item. */
  async items() {
    const items = new Map();
    for (let line = await this.line(); line !== "END"; line = await this.line()) {
      const [word, key, , length, casId] = line.split(" ");
      if (word !== "VALUE") throw new Error(`unexpected reply: ${line.slice(0, 100)}`);
      items.set(key, { value: (await this.read(Number(length) + 2)).slice(0, -2), casId });
    }
    return items;
  }

  gets(keys) {
    this.send(`gets ${keys.join(" ")}\r\n`);
    return this.items();
  }

  async get(key) {
    return (await this.gets([key])).get(key)?.value;
  }

  async stats(group = "") {
    this.send(`${`stats ${group}`.trim()}\r\n`);
    const lines = (await this.readThrough("END\r\n")).split("\r\n").slice(0, -2);
    return Object.fromEntries(lines.map((line) => line.split(" ").slice(1)));
  }

  close() {
    this.socket.destroy();
  }

  async #until(isReady) {
    while (!isReady()) {
      if (this.#isClosed) throw new Error(`the server closed the connection after: ${this.#received.slice(0, 100)}`);
      let timer;
      await new Promise((resolve, reject) => {
        this.#onChange = resolve;
        timer = setTimeout(() => reject(new Error(`no reply after: ${this.#received.slice(0, 100)}`)), PATIENCE_MS);
      }).finally(() => clearTimeout(timer));
    }
  }
}

/** Polls until `probe` gives something true, and returns that. */
export async function eventually(probe, what) {
  for (const began = Date.now(); Date.now() - began < PATIENCE_MS; ) {
    const result = await probe();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  throw new Error(`never happened: ${what}`);
}
