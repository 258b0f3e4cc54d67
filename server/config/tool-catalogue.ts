/** The names, arguments and help of the tools. The server can read this without loading tools/. */

export interface ToolSyntax {
  /** Those in brackets may be left out. */
  readonly operands: string;
  readonly flags: readonly ("memory-limit" | "index" | "json")[];
  readonly help: string;
}

export const TOOLS = {
  check: { operands: "POOL", flags: [], help: "verify every structure and checksum" },
  inspect: { operands: "POOL", flags: ["json"], help: "show its items, its space and its index" },
  dump: { operands: "SOURCE [FILE]", flags: [], help: "write out the items of a pool, or of host:port" },
  restore: {
    operands: "TARGET [FILE]",
    flags: ["memory-limit", "index"],
    help: "read them into a pool, or into host:port",
  },
  convert: { operands: "POOL", flags: ["memory-limit", "index"], help: "change its size or index; -m may drop items" },
  salvage: { operands: "POOL NEW_POOL", flags: [], help: "copy the intact items out of a damaged pool" },
} as const satisfies Record<string, ToolSyntax>;

export type ToolName = keyof typeof TOOLS;

const SPELLINGS = { "memory-limit": "[-m MIB]", index: "[--index NAME]", json: "[--json]" } as const;

export function isTool(word: string | undefined): word is ToolName {
  return word !== undefined && Object.hasOwn(TOOLS, word);
}

export function usageOf(name: ToolName): string {
  const { operands, flags }: ToolSyntax = TOOLS[name];
  return ["stillcached", name, operands, ...flags.map((flag) => SPELLINGS[flag])].join(" ");
}
