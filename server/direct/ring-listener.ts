/**
 * Watches the doorbell on the main thread, so that the ring thread starts only when a direct client comes. It accepts
 * no connection: the first one waits in the kernel until the ring thread takes over the socket.
 */
import koffi from "koffi";
import type { Logger } from "pino";
import { removeIfAllowed } from "../../base/files.js";
import { doorbellPath } from "../../protocol/ring-layout.js";
import { closeDoorbell, type Doorbell, withoutRings } from "./doorbell.js";

export class RingListener {
  private watch: ReturnType<typeof koffi.node.poll> | undefined;

  constructor(
    private readonly doorbell: Doorbell,
    private readonly poolPath: string,
    private readonly startThread: () => Promise<void>,
    private readonly log: Logger,
  ) {
    this.watch = koffi.node.poll(doorbell.fd, { readable: true }, () => void this.handOver());
  }

  /** No thread starts after this. */
  stop(): void {
    this.stopWatching();
    removeIfAllowed(doorbellPath(this.poolPath));
  }

  private async handOver(): Promise<void> {
    this.stopWatching();
    this.log.info("a direct client has come; starting the thread for mailboxes");
    try {
      await this.startThread();
    } catch (error) {
      closeDoorbell(this.poolPath, this.doorbell.fd);
      const reason = error instanceof Error ? error.message : String(error);
      this.log.warn(withoutRings(`their thread did not start: ${reason}`));
    }
  }

  private stopWatching(): void {
    this.watch?.close();
    this.watch = undefined;
  }
}
