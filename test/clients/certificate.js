import { execFileSync } from "node:child_process";
import path from "node:path";
import { scratchFolder } from "../support/scratch.js";

/** The files of a new certificate for localhost, which is its own authority. */
export function makeCertificate() {
  const folder = scratchFolder();
  const [certificate, key] = ["certificate.pem", "key.pem"].map((name) => path.join(folder, name));
  const kind = ["-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"];
  const names = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
  execFileSync("openssl", ["req", ...kind, ...names, "-out", certificate, "-keyout", key], { stdio: "pipe" });
  return { certificate, key };
}
