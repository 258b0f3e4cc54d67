import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { scratchFolder } from "./scratch.js";

/** A certificate for localhost, and its key, signed by `issuer` or by itself. */
export function makeCertificate(name, issuer) {
  const folder = scratchFolder();
  const [certPath, keyPath] = ["cert.pem", "key.pem"].map((file) => path.join(folder, file));
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
  const subject = ["-subj", `/CN=${name}`, "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
  const signer = issuer ? ["-CA", issuer.certPath, "-CAkey", issuer.keyPath] : [];
  execFileSync("openssl", [...request, ...subject, ...signer, "-out", certPath, "-keyout", keyPath], { stdio: "pipe" });
  return { certPath, keyPath, cert: fs.readFileSync(certPath), key: fs.readFileSync(keyPath) };
}
