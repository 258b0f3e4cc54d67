/** The options of `-o`: a list of `name` or `name=value`. */
import { OperatorError, quote } from "../../base/errors.js";
import type { Given } from "./flags.js";
import { splitList } from "./values.js";

export const OPTIONS = {
  idle_timeout: ["SECONDS", "close a connection that is silent for so long"],
  read_buf_mem_limit: ["MIB", "cap on half-received requests and unsent replies (default 128)"],
  ssl_chain_cert: ["FILE", "the server's certificate, then any intermediates, in PEM"],
  ssl_key: ["FILE", "its private key, unless that is in the same file"],
  ssl_ca_cert: ["FILE", "the authorities that sign clients' certificates"],
  ssl_verify_mode: ["0-3", "client certificates: 0 ignore, 1 check if given, 2 or 3 require"],
  ssl_ciphers: ["LIST", "OpenSSL's list, for TLS 1.2"],
  ssl_min_version: ["VERSION", "tlsv1.2 (default) or tlsv1.3"],
  ssl_session_cache: ["", "report ssl_new_sessions; sessions resume with or without it"],
  lock_reads: ["", "reads take the writers' lock, for comparison"],
  request_ring: ["", "offer mailboxes on any index, for comparison with canrt"],
} as const satisfies Record<string, readonly [value: string, help: string]>;

export type OptionName = keyof typeof OPTIONS;

/**
 * Options that tune parts of memcached that this server does not have. Most also have a form that starts with `no_`.
 */
const WITHOUT_EFFECT: readonly string[] = `
  modern maxconns_fast hashpower hash_algorithm hashexpand tail_repair_time track_sizes inline_ascii_resp
  lru_crawler lru_crawler_sleep lru_crawler_tocrawl lru_maintainer hot_lru_pct warm_lru_pct hot_max_factor
  warm_max_factor temporary_ttl slab_reassign slab_automove slab_automove_ratio
  slab_automove_window slab_automove_freeratio slab_sizes slab_chunk_max chunked_items watcher_logbuf_size
  worker_logbuf_size resp_obj_mem_limit drop_privileges relaxed_privileges ssl_keyformat ssl_wbuf_size
  ssl_session_cache ssl_kernel_tls ext_page_size ext_wbuf_size ext_threads ext_io_depth ext_item_size
  ext_item_age ext_low_ttl ext_drop_unread ext_recache_rate ext_compact_under ext_drop_under ext_max_frag ext_max_sleep`
  .trim()
  .split(/\s+/);

/** Ignoring these would give less room or less safety than the operator asked for, so the start is refused. */
const REFUSED: Record<string, readonly [lack: string, remedy: string]> = {
  ext_path: ["values are not kept on a disk of their own", "leave it out, and set -m to the size that you need"],
  drop_privileges: [
    "the server has no seccomp filter of its own",
    "leave it out, and use systemd's SystemCallFilter or a container's seccomp profile",
  ],
  sock_cookie_id: ["sockets are not marked", "leave it out, and match packets by port or by user"],
  expirezero_does_not_evict: ["any item can be evicted", "leave it out, or use -M to evict none"],
};

export interface GivenOptions {
  readonly uses: Record<OptionName, Given[]>;
  /** The options that are ignored, as the user wrote them. */
  readonly withoutEffect: string[];
}

export function readOptions(lists: readonly Given[]): GivenOptions {
  const uses = Object.fromEntries(Object.keys(OPTIONS).map((name): [string, Given[]] => [name, []]));
  const withoutEffect: string[] = [];
  for (const { spelling, text } of lists.flatMap((list) => splitList(list))) {
    const [name, ...value] = text.split("=");
    if (Object.hasOwn(REFUSED, name))
      throw new OperatorError(`${spelling} ${name} is not served: ${REFUSED[name][0]}`, REFUSED[name][1]);
    if (Object.hasOwn(OPTIONS, name)) uses[name].push({ spelling: `${spelling} ${name}`, text: value.join("=") });
    else if (WITHOUT_EFFECT.includes(name.replace(/^no_/, ""))) withoutEffect.push(`-o ${name}`);
    else throw new OperatorError(`${spelling} has no option ${quote(name)}`, "see stillcached --help");
  }
  return { uses: uses as Record<OptionName, Given[]>, withoutEffect };
}
