/** One worker's copy of the credentials. SIGHUP replaces it, and so does `refresh_certs` on any thread. */
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { OperatorError } from "../../../base/errors.js";
import { type Credentials, readCredentials, type TlsSettings } from "./certificates.js";
import { CREDENTIALS_CHANNEL, type TlsSetup } from "./setup.js";

export class ThreadCredentials {
  readonly settings: TlsSettings;
  private credentials: Credentials;
  private readonly channel: BroadcastChannel = new BroadcastChannel(CREDENTIALS_CHANNEL);

  constructor({ settings, credentials }: TlsSetup) {
    this.settings = settings;
    this.credentials = credentials;
    this.channel.onmessage = (event: unknown): void => {
      this.credentials = (event as { data: Credentials }).data;
    };
    this.channel.unref();
  }

  /** It returns the same object until the credentials change. */
  latest(): Credentials {
    // A message may still be queued. On the Linux transports it always is, because Node's event loop does not run.
    const port = this.channel as unknown as MessagePort;
    for (let update = receiveMessageOnPort(port); update !== undefined; update = receiveMessageOnPort(port)) {
      this.credentials = update.message as Credentials;
    }
    return this.credentials;
  }

  /**
   * Reads the files again, for future connections on all threads. If they are invalid, it changes nothing and returns
   * why.
   */
  refresh(): string | undefined {
    // Otherwise an older message that is still queued would replace the new credentials.
    this.latest();
    try {
      this.credentials = readCredentials(this.settings);
      this.channel.postMessage(this.credentials);
      return undefined;
    } catch (error) {
      if (error instanceof OperatorError) return error.message;
      throw error;
    }
  }
}
