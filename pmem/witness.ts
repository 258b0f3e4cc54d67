/**
 * A *witness* identifies a file's page cache, so that a start can tell whether it is the one that an earlier process
 * wrote to. The boot id is not enough: a file system that fails and is mounted again has lost its dirty pages in the
 * same boot.
 */
import fs from "node:fs";
import { basename } from "node:path";
import { FileSystem, fileSystemOf, isInMemory } from "../base/files.js";
import { IS_LINUX, ioctl, libc } from "../base/libc.js";

const syscall: (call: number, fd: number, path: string, flags: number, mask: number, result: Buffer) => number =
  libc.func("long syscall(long, long, const char*, long, long, void*)");

/** The number of the system call. Older C libraries have no `statx` function. */
const STATX: number | undefined = IS_LINUX
  ? ({ x64: 332, arm64: 291 } as Record<string, number>)[process.arch]
  : undefined;
const AT_EMPTY_PATH = 0x1000;
const STATX_BTIME = 0x800;
/** Needs Linux 6.8. The older kind of mount id is not unique, because the kernel reuses it. */
const STATX_MNT_ID_UNIQUE = 0x4000;
const BTRFS_IOC_FS_INFO = 0x8400941f;

/** `struct statx`. */
const enum Statx {
  mask = 0,
  birth = 80,
  birthEnd = birth + 12,
  deviceMajor = 136,
  deviceMinor = deviceMajor + 4,
  mountId = deviceMinor + 4,
  bytes = 256,
}

/** `struct btrfs_ioctl_fs_info_args`. */
const enum BtrfsInfo {
  uuid = 16,
  uuidEnd = uuid + 16,
  bytes = 1024,
}

export interface Witness {
  /** Stays the same when the file's name or device number changes. A copy has a different one. */
  readonly file: string;
  /**
   * Changes each time that the file system is read from its disk, and is the same in every namespace. Undefined if
   * unknown.
   */
  readonly superblock: string | undefined;
  /**
   * The same mount proves the same superblock. A different mount proves nothing, because each container has its own.
   */
  readonly mount: string | undefined;
}

export function witnessOf(fd: number, path: string): Witness {
  const { ino } = fs.fstatSync(fd, { bigint: true });
  const statx = Buffer.alloc(Statx.bytes);
  if (STATX === undefined || syscall(STATX, fd, "", AT_EMPTY_PATH, STATX_BTIME | STATX_MNT_ID_UNIQUE, statx) < 0)
    return { file: `${ino}`, superblock: isInMemory(path) ? "memory" : undefined, mount: undefined };
  const mask = statx.readUInt32LE(Statx.mask);
  const device = `${statx.readUInt32LE(Statx.deviceMajor)}:${statx.readUInt32LE(Statx.deviceMinor)}`;
  return {
    file: `${ino} ${mask & STATX_BTIME ? statx.toString("hex", Statx.birth, Statx.birthEnd) : ""}`,
    superblock: isInMemory(path) ? "memory" : superblockOf(fd, path, device),
    mount: mask & STATX_MNT_ID_UNIQUE ? `${statx.readBigUInt64LE(Statx.mountId)}` : undefined,
  };
}

/** The kernel makes a folder in /sys for each superblock, and gives each new folder a new inode number. */
function superblockOf(fd: number, path: string, device: string): string | undefined {
  try {
    const folder = sysfsFolderOf(fd, fileSystemOf(path), device);
    return folder && fileSystemOf(folder) === FileSystem.sysfs
      ? `${fs.statSync(folder, { bigint: true }).ino}`
      : undefined;
  } catch {
    // There is no such folder, or /sys is hidden.
    return undefined;
  }
}

function sysfsFolderOf(fd: number, type: number | undefined, device: string): string | undefined {
  const deviceName = (): string => basename(fs.readlinkSync(`/sys/dev/block/${device}`));
  switch (type) {
    case FileSystem.ext4:
      return `/sys/fs/ext4/${deviceName()}`;
    case FileSystem.xfs:
      return `/sys/fs/xfs/${deviceName()}`;
    case FileSystem.f2fs:
      return `/sys/fs/f2fs/${deviceName()}`;
    case FileSystem.btrfs:
      return btrfsFolderOf(fd);
    default:
      // NFS and FUSE have a bdi folder for each superblock. A real device's folder is of no use: it survives a remount.
      return device.startsWith("0:") ? `/sys/class/bdi/${device}` : undefined;
  }
}

function btrfsFolderOf(fd: number): string | undefined {
  const info = Buffer.alloc(BtrfsInfo.bytes);
  if (ioctl(fd, BTRFS_IOC_FS_INFO, info) < 0) return undefined;
  const uuid = info.toString("hex", BtrfsInfo.uuid, BtrfsInfo.uuidEnd);
  return `/sys/fs/btrfs/${uuid.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")}`;
}
