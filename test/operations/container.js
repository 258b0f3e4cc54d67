// Runs the server's image as a pod does: on a read-only root, as a user with no privileges, with 64 MiB in /dev/shm.
// The files in /app are this checkout's. docker.long-test.js checks that the image has all that it needs of them.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { Client, eventually } from "../support/client.js";
import { needs } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { launch } from "../support/server.js";
import { ROOT } from "./deployed.js";
import { setting } from "./dockerfile.js";

export const needsContainer =
  process.getuid() === 0
    ? needs(spawnSync("unshare", ["--mount", "setpriv", "--version"]).status === 0, "unshare and setpriv")
    : { skip: "needs root" };

const IMAGE_ENVIRONMENT = Object.fromEntries(
  setting("server", "ENV")
    .split(" ")
    .map((pair) => pair.split("=")),
);
const SYSTEM = ["/usr", "/bin", "/lib", "/lib64"].filter((folder) => fs.existsSync(folder));
const IMAGE_FILES = [
  ...SYSTEM.map((folder) => [folder, folder]),
  ...["package.json", "node_modules", "dist", "server"].map((name) => [path.join(ROOT, name), `/app/${name}`]),
  // The whole installation, since some builds of Node load libraries from ../lib.
  [path.resolve(process.execPath, "../.."), "/node"],
];
const quoted = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;
const line = (...words) => words.map(quoted).join(" ");

/** A folder that the kubelet has prepared for `fsGroup`. */
export function volumeFor(group) {
  const folder = scratchFolder();
  fs.chownSync(folder, 0, group);
  fs.chmodSync(folder, 0o2770);
  return folder;
}

/** `mounts` has a `from`, a `to` and perhaps `readOnly` for each. They exist only in the new namespace. */
export function runContainer(t, { args, user, mounts = [], env = {} }) {
  const root = scratchFolder();
  const bind = ({ from, to, readOnly }) => [
    fs.statSync(from).isDirectory() ? line("mkdir", "-p", root + to) : line("touch", root + to),
    line("mount", "--bind", ...(readOnly ? ["-o", "ro"] : []), from, root + to),
  ];
  const script = [
    "umask 022",
    line("mount", "-t", "tmpfs", "-o", "mode=755", "root", root),
    line("mkdir", "-p", ...["/app", "/tmp", "/dev/shm", "/proc", "/sys"].map((folder) => root + folder)),
    setting("server", "RUN").replace(/ (\/\S+)$/, (_, folder) => ` ${quoted(root + folder)}`),
    line("mount", "-t", "tmpfs", "-o", "size=64m", "shm", `${root}/dev/shm`),
    ...["/proc", "/sys"].map((folder) => line("mount", "--rbind", folder, root + folder)),
    ...bind({ from: "/dev/null", to: "/dev/null" }),
    ...IMAGE_FILES.flatMap(([from, to]) => bind({ from, to, readOnly: true })),
    ...mounts.flatMap(bind),
    line("mount", "-o", "remount,bind,ro", root),
    line(
      ...["exec", "unshare", `--root=${root}`, `--wd=${setting("server", "WORKDIR")}`],
      ...["setpriv", `--reuid=${user}`, `--regid=${user}`, "--clear-groups", "--no-new-privs", "--bounding-set=-all"],
      ...JSON.parse(setting("server", "ENTRYPOINT")),
      ...args,
    ),
  ];
  const container = launch(["unshare", "--mount", "--propagation=private", "sh", "-ec", script.join("\n")], {
    env: {
      PATH: "/node/bin:/usr/bin:/bin",
      KUBERNETES_SERVICE_HOST: "127.0.0.1",
      ...IMAGE_ENVIRONMENT,
      STILLCACHED_LISTEN: "127.0.0.1",
      ...env,
    },
  });
  container.stop = async (signal) => {
    container.child.kill(signal);
    return (await container.exited).status;
  };
  container.until = (probe, what) =>
    eventually(() => {
      if (container.hasExited) throw new Error(`the server exited: ${container.stderr}`);
      return probe();
    }, what);
  container.logged = (pattern) => container.until(() => pattern.test(container.stderr), `the log has ${pattern}`);
  container.connect = (port) => container.until(() => Client.connect(port).catch(() => undefined), "it listens");
  t.after(() => container.stop("SIGKILL"));
  return container;
}
