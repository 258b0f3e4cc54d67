/** Chooses the HTTP port when `--http-port` is not given. */
import type { Settings } from "../config/settings.js";

/** The port of memcached's Prometheus exporter. */
const DEFAULT_HTTP_PORT = 9150;

/**
 * Returns 0 for no HTTP. `-s` means no network. In a Kubernetes pod, `-u` shows that the chart was written for
 * memcached. Such a chart runs the exporter in the same pod, and the exporter cannot start if its port is taken.
 */
export function defaultHttpPort(
  { socketPath, user }: Settings,
  environment: NodeJS.ProcessEnv,
  notices: string[],
): number {
  if (socketPath !== undefined) return 0;
  if (user === undefined || !environment.KUBERNETES_SERVICE_HOST) return DEFAULT_HTTP_PORT;
  notices.push(
    `serving no HTTP, to leave port ${DEFAULT_HTTP_PORT} to an exporter in this pod; --http-port turns it on`,
  );
  return 0;
}
