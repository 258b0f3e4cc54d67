/** Real file systems on loop devices, which a test makes, fills, fails and removes itself. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { checkSyscall, libc } from "../../dist/base/libc.js";
import { needsProgram } from "./needs.js";
import { scratchFolder } from "./scratch.js";

const ioctl = libc.func("int ioctl(int, unsigned long, void*)");
/** ext4 and XFS share the call. With this flag, nothing more reaches the disk. */
const FS_IOC_SHUTDOWN = 0x8004587d;
const NO_LOG_FLUSH = 2;
/** A write to the journal that fails would shut the whole file system down. */
const NO_JOURNAL = ["-O", "^has_journal"];
const RELEASE_TRIES_MAX = 600;
const MIB = 1024 * 1024;

const KINDS = {
  ext4: { mib: 128, options: ["-q", "-m", "0", "-b", "4096"] },
  // mkfs.xfs makes nothing smaller.
  xfs: { mib: 300, options: ["-q"] },
  btrfs: { mib: 128, options: ["-q"] },
};

const run = (program, ...args) => execFileSync(program, args, { encoding: "utf8", stdio: "pipe" }).trim();

const disks = new Set();
// Before the scratch folder goes.
process.prependListener("exit", () => {
  for (const disk of disks) disk.remove();
});

/** Test options. A missing program fails in CI. A missing right always skips, since no package can give it. */
export function needsLoopDisk(type = "ext4") {
  if (process.platform !== "linux") return { skip: "needs Linux" };
  const missing = [`mkfs.${type}`, "mount", "umount", "losetup"].map(needsProgram).find(({ skip }) => skip);
  if (missing) return missing;
  try {
    new LoopDisk(type).remove();
  } catch (error) {
    if (error.code !== "ENOENT") return { skip: `needs the right to mount ${type} on a loop device` };
  }
  return { skip: false };
}

/** A mounted, empty file system that lasts for one test. A thin one, of ext4, can be made to refuse writes. */
export function loopDisk(t, { type = "ext4", mib, isThin = false } = {}) {
  const disk = new LoopDisk(type, mib, isThin);
  t.after(() => disk.remove());
  return disk;
}

class LoopDisk {
  #isMounted = false;
  /** The tmpfs that holds the image of a thin disk. */
  #backing;

  constructor(type, mib = KINDS[type].mib, isThin = false) {
    const home = scratchFolder();
    if (isThin) {
      this.#backing = scratchFolder();
      run("mount", "-t", "tmpfs", "-o", `size=${mib}m`, "backing", this.#backing);
    }
    this.image = path.join(this.#backing ?? home, "image");
    this.folder = path.join(home, "disk");
    this.pool = path.join(this.folder, "cache.pool");
    fs.mkdirSync(this.folder);
    fs.writeFileSync(this.image, "");
    fs.truncateSync(this.image, mib * MIB);
    run(`mkfs.${type}`, ...KINDS[type].options, ...(isThin ? NO_JOURNAL : []), this.image);
    this.mount();
    disks.add(this);
  }

  mount() {
    run("mount", "-o", "loop", this.image, this.folder);
    this.#isMounted = true;
  }

  /** No process may be using it. */
  unmount() {
    run("umount", this.folder);
    this.#isMounted = false;
    // A mount namespace that another test has made meanwhile keeps the file system alive, until that test ends.
    for (let tries = 0; run("losetup", "--associated", this.image) !== ""; tries++) {
      if (tries === RELEASE_TRIES_MAX) throw new Error("the loop device is never released");
      run("sleep", "0.1");
    }
  }

  /** Nothing of it stays in the page cache. */
  remount() {
    this.unmount();
    this.mount();
  }

  sync() {
    run("sync", "-f", this.folder);
  }

  /** The file system shuts down, as it does when its device goes away. What was not synced is lost at the remount. */
  fail() {
    const fd = fs.openSync(this.folder, "r");
    try {
      checkSyscall("ioctl", ioctl(fd, FS_IOC_SHUTDOWN, Uint32Array.of(NO_LOG_FLUSH)));
    } finally {
      fs.closeSync(fd);
    }
  }

  /** On a thin disk, a write to a block that was never written fails from now on. */
  refuseWrites() {
    const { blocks, bfree, bsize } = fs.statfsSync(this.#backing);
    run("mount", "-o", `remount,size=${(blocks - bfree) * bsize}`, this.#backing);
  }

  acceptWrites() {
    run("mount", "-o", `remount,size=${fs.statSync(this.image).size}`, this.#backing);
  }

  /** Takes all the free space but `spareBytes`. Returns the file that holds it. */
  fill(spareBytes = 0) {
    const file = path.join(this.folder, "filler");
    const fd = fs.openSync(file, "a");
    try {
      for (const bytes of [MIB, 4096]) untilFull(() => fs.writeSync(fd, Buffer.alloc(bytes)));
      fs.ftruncateSync(fd, Math.max(0, fs.fstatSync(fd).size - spareBytes));
    } finally {
      fs.closeSync(fd);
    }
    return file;
  }

  /** The loop device goes when the last process lets go of the file system. */
  remove() {
    if (!disks.delete(this)) return;
    if (this.#isMounted) run("umount", "--lazy", this.folder);
    fs.rmSync(this.image);
    if (this.#backing) run("umount", "--lazy", this.#backing);
  }
}

function untilFull(write) {
  try {
    for (;;) write();
  } catch (error) {
    if (error.code !== "ENOSPC") throw error;
  }
}
