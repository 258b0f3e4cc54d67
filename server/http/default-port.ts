import type { Settings } from "../config/settings.js";

/** That of memcached's exporter. */
const DEFAULT_HTTP_PORT = 9150;

/**
 * The HTTP port when none is chosen, or 0 for none. `-s` means no network. In a Kubernetes pod, `-u` shows that the
 * chart was written for memcached. Such a chart runs the exporter in the same pod, and it cannot start without its port.
 */
export function defaultHttpPort(
  { socketPath, user }: Settings,
  environment: NodeJS.ProcessEnv,
  remarks: string[],
): number {
  if (socketPath !== undefined) return 0;
  if (user === undefined || !environment.KUBERNETES_SERVICE_HOST) return DEFAULT_HTTP_PORT;
  remarks.push(
    `serving no HTTP, to leave port ${DEFAULT_HTTP_PORT} to an exporter in this pod; --http-port turns it on`,
  );
  return 0;
}
