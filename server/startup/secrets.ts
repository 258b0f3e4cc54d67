/** The password file and the certificates. They are read at the start, and again at each SIGHUP. */
import { BroadcastChannel } from "node:worker_threads";
import type { Logger } from "pino";
import { OperatorError, quote } from "../../base/errors.js";
import { replaceUsers, type SharedUsers, shareUsers } from "../../protocol/users.js";
import { readPasswords } from "../config/passwords.js";
import type { Settings } from "../config/settings.js";
import type { Credentials } from "../net/tls/certificates.js";
import { CREDENTIALS_CHANNEL, type TlsSetup } from "../net/tls/setup.js";
import { onReloadSignal } from "../process/signals.js";

type Certificates = typeof import("../net/tls/certificates.js");

export class Secrets {
  readonly users: SharedUsers | undefined;
  readonly tls: TlsSetup | undefined;
  private reloaded: Credentials | undefined;

  private constructor(
    private readonly settings: Settings,
    private readonly certificates: Certificates | undefined,
    private readonly log: Logger,
    warnings: string[],
  ) {
    const { passwordPath, tls } = settings;
    this.users = passwordPath === undefined ? undefined : shareUsers(readPasswords(passwordPath));
    const credentials = this.readCredentials((warning) => warnings.push(warning));
    this.tls = tls && credentials && { settings: tls, credentials };
    if (this.users || this.tls) onReloadSignal(() => this.reload());
  }

  static async read(settings: Settings, log: Logger, warnings: string[]): Promise<Secrets> {
    // Node's TLS is slow to load.
    return new Secrets(settings, settings.tls && (await import("../net/tls/certificates.js")), log, warnings);
  }

  /**
   * Sends the workers any certificates that were reloaded since the start. Call it again once all workers are ready.
   */
  publish(): void {
    if (this.reloaded === undefined) return;
    const channel = new BroadcastChannel(CREDENTIALS_CHANNEL);
    channel.postMessage(this.reloaded);
    channel.close();
  }

  private reload(): void {
    const { users, settings } = this;
    const { passwordPath } = settings;
    if (users !== undefined && passwordPath !== undefined)
      this.replace("passwords", () => replaceUsers(users, readPasswords(passwordPath)));
    if (this.tls === undefined) return;
    this.replace("certificates", () => {
      this.reloaded = this.readCredentials((warning) => this.log.warn(warning));
      this.publish();
    });
  }

  private replace(what: string, work: () => void): void {
    try {
      work();
      this.log.info(`read the ${what} again on SIGHUP`);
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      this.log.error(`keeping the old ${what}, because ${error.message}`);
    }
  }

  private readCredentials(warn: (warning: string) => void): Credentials | undefined {
    const { certificates, settings } = this;
    if (certificates === undefined || settings.tls === undefined) return undefined;
    const credentials = certificates.readCredentials(settings.tls);
    const expiry = certificates.expiryOf(credentials);
    if (expiry < new Date())
      warn(`the certificate ${quote(settings.tls.chainPath)} expired on ${expiry.toISOString()}`);
    return credentials;
  }
}
