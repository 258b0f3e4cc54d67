/**
 * Checks the pool's files while the server runs: for failed writes to the disk, for files that were deleted or moved,
 * and for blocks shared with a copy. It runs on the main thread.
 */
import fs from "node:fs";
import { setTimeout as sleep, setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { Logger } from "pino";
import { quote } from "../../base/errors.js";
import { hasName, systemReason, unshareSteps } from "../../base/files.js";
import type { StartedStore } from "../../store/start/start.js";
import { logBufferPath, logPaths } from "../../store/wal/segments.js";

const CHECK_INTERVAL_MS = 2000;

export class StorageWatch {
  private lost: string | undefined;
  private hasWarnedOfSharing: boolean = false;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly store: StartedStore,
    private readonly log: Logger,
    /** Must end the process. */
    fail: (error: unknown) => void,
  ) {
    this.timer = setInterval(() => {
      try {
        this.check();
      } catch (error) {
        clearInterval(this.timer);
        fail(error);
      }
    }, CHECK_INTERVAL_MS);
    if (store.file.canShareBlocks) void this.keepBlocksUnshared();
  }

  /** Which file a restart would not find, if any. */
  get fault(): string | undefined {
    return this.lost;
  }

  /** Throws if the disk has failed to write a page of the pool. */
  check(): void {
    this.store.file.checkWriteBack();
    const lost = this.findLostFile();
    if (lost === this.lost) return;
    this.lost = lost;
    if (lost === undefined) this.log.info("the pool's files have their names again");
    else this.log.error(`${lost}; a restart will not find what is written to it`);
  }

  private findLostFile(): string | undefined {
    const { file, shared } = this.store;
    const named = [
      { what: "pool", path: file.path, fd: file.fd },
      ...(shared.log?.fds.map((fd, nth) => ({ what: "log", path: logPaths(file.path)[nth], fd })) ?? []),
    ];
    const lost = named.find(({ fd, path }) => !hasName(fd, path));
    return lost && `the ${lost.what} ${quote(lost.path)} was deleted, moved or replaced`;
  }

  /**
   * A reflink copy shares the file's blocks. A write to a shared block needs a free block, and fails on a full disk.
   */
  private async keepBlocksUnshared(): Promise<void> {
    const { path, fd } = this.store.file;
    for (;;) {
      await sleep(CHECK_INTERVAL_MS);
      await this.unshare(fd, path);
      for (const sidecar of [`${path}.access`, `${path}.versions`, logBufferPath(path)]) {
        const sidecarFd = openIfAllowed(sidecar);
        if (sidecarFd === undefined) continue;
        await this.unshare(sidecarFd, sidecar);
        fs.closeSync(sidecarFd);
      }
    }
  }

  private async unshare(fd: number, path: string): Promise<void> {
    try {
      for (const _ of unshareSteps(fd, fs.fstatSync(fd).size)) await yieldToEventLoop();
    } catch (error) {
      if (this.hasWarnedOfSharing) return;
      this.hasWarnedOfSharing = true;
      this.log.warn(
        `${quote(path)} shares blocks with a copy, and cannot get its own (${systemReason(error)}); ` +
          "delete the copy or free some space, since a write to a shared block on a full disk ends the server",
      );
    }
  }
}

function openIfAllowed(path: string): number | undefined {
  try {
    return fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_NOFOLLOW);
  } catch {
    return undefined;
  }
}
