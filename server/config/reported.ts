/** The reply to `stats settings`: those of memcached's settings that apply here, under memcached's names. */
import { type Length, MIB } from "../../base/units.js";
import type { Stats } from "../../protocol/host.js";
import { formatEndpoint } from "../net/listen.js";
import { statWord } from "../net/socket-names.js";
import type { Settings } from "./settings.js";

const yesNo = (is: boolean): string => (is ? "yes" : "no");
const word = (text: string | undefined): string => (text ? statWord(text) : "NULL");

export function reportedSettings(settings: Settings, poolBytes: Length, connectionsMax: number): Stats {
  const { rules, store, tls, endpoints, port } = settings;
  return {
    maxbytes: poolBytes,
    maxconns: connectionsMax,
    tcpport: settings.socketPath === undefined ? port : 0,
    udpport: 0,
    inter: word(
      endpoints.map((each) => (each.port === port ? each.host : formatEndpoint(each))).join(",") || "localhost",
    ),
    verbosity: settings.verbosity,
    evictions: store.evicts ? "on" : "off",
    domain_socket: word(settings.socketPath),
    umask: settings.socketMode.toString(8),
    shutdown_command: yesNo(rules.allowsShutdown),
    num_threads: settings.threads,
    reqs_per_event: rules.stepsPerTurn,
    cas_enabled: yesNo(!store.hidesCas),
    tcp_backlog: settings.backlog,
    binding_protocol: rules.protocol === "auto" ? "auto-negotiate" : rules.protocol,
    auth_enabled_sasl: yesNo(rules.allowsSasl),
    auth_enabled_ascii: yesNo(settings.passwordPath !== undefined && rules.protocol !== "binary"),
    item_size_max: store.itemMaxBytes,
    maxconns_fast: "yes",
    flush_enabled: yesNo(rules.allowsFlush),
    dump_enabled: yesNo(rules.allowsDump),
    idle_timeout: settings.idleTimeoutSeconds,
    read_buf_mem_limit: settings.bufferCapBytes / MIB,
    track_sizes: "yes",
    ssl_enabled: yesNo(tls !== undefined),
    ssl_chain_cert: word(tls?.chainPath),
    ssl_key: word(tls?.keyPath),
    ssl_verify_mode: tls?.verifyMode ?? 0,
    ssl_ciphers: word(tls?.ciphers),
    ssl_ca_cert: word(tls?.authorityPath),
    ssl_session_cache: yesNo(tls?.hasSessionCache ?? false),
    ssl_min_version: (tls?.minVersion ?? "TLSv1.2").toLowerCase(),
    memory_file: word(settings.poolPath),
  };
}
