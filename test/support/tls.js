import { once } from "node:events";
import net from "node:net";
import { Duplex } from "node:stream";
import tls from "node:tls";
import { makeCertificate } from "./certificates.js";
import { Client } from "./client.js";
import { freePort, serve } from "./server.js";

/** Starts a server with a TLS port. Its usual port stays plain, for the test's own questions. */
export async function serveTls(t, authority, options = "", flags = [], more = {}) {
  const own = makeCertificate("first", authority);
  const [port, securePort] = [await freePort(), await freePort()];
  const listen = `notls:127.0.0.1:${port},127.0.0.1:${securePort}`;
  const files = `ssl_chain_cert=${own.certPath},ssl_key=${own.keyPath},${options}`;
  const server = await serve(t, ["-Z", "-l", listen, "-o", files, ...flags], { port, ...more });
  const connect = async (clientOptions) => {
    const socket = tls.connect({ host: "127.0.0.1", port: securePort, ca: authority.cert, ...clientOptions });
    const client = new Client(socket);
    socket.on("session", (session) => {
      client.session = session;
    });
    await once(socket, "secureConnect");
    return client;
  };
  const isServed = (clientOptions) =>
    connect(clientOptions)
      .then((client) => client.ask("mn"))
      .then(Boolean, () => false);

  /** A client whose records pass through `wire.send`, which a test may replace. `wire.received` has the server's. */
  const connectByWire = async (clientOptions) => {
    const raw = net.connect({ port: securePort, host: "127.0.0.1", noDelay: true, allowHalfOpen: true });
    const wire = { raw, received: [], send: (bytes) => raw.write(bytes) };
    const socket = new Duplex({
      read() {},
      write(bytes, _encoding, done) {
        Promise.resolve(wire.send(bytes)).then(() => done());
      },
    });
    raw.on("data", (bytes) => wire.received.push(bytes) && socket.push(bytes));
    raw.on("error", () => {});
    wire.ended = new Promise((resolve) => raw.on("end", resolve).on("close", resolve));
    wire.ended.then(() => socket.push(null));
    t.after(() => raw.destroy());
    return { wire, client: await connect({ socket, ...clientOptions }) };
  };
  return { server, own, securePort, connect, isServed, connectByWire };
}
