import { type MetadataOptions, problemOfName, problemOfValue } from "../../host/upstreams/metadata/names.ts";
import type { FlagValues } from "../command.ts";

export const HEADER_FLAGS = {
  "forward-header": {
    value: "NAME",
    many: true,
    help: "Send this header of clients on. May end in *, and be repeated",
  },
  "header": { value: "NAME=VALUE", many: true, help: "Send this header with every call. May be repeated" },
  "return-header": { value: "NAME", many: true, help: "Give clients this header or trailer. As --forward-header" },
} as const;

/** What the flags say, as options of `upstream`. Their problems join `problems`, and quote no value. */
export function parseHeaderFlags(flags: FlagValues<typeof HEADER_FLAGS>, problems: string[]): MetadataOptions {
  const namesOf = (flag: "forward-header" | "return-header", option: keyof MetadataOptions): string[] => {
    const names = (flags[flag] ?? []).flatMap((list) => list.split(","));
    for (const name of names) {
      const problem = problemOfName(option, name);
      if (problem) problems.push(`--${flag} ${JSON.stringify(name.replace(/(?<=[=:]).+/s, "..."))} ${problem}`);
    }
    return names;
  };
  const headers = new Map<string, string>();
  for (const flag of flags.header ?? []) {
    // curl's spelling, with a colon, means the same.
    const [, given, value] = /^\s*([^\s=:]+)\s*[=:](.*)$/s.exec(flag) ?? [];
    if (!given) {
      problems.push("--header needs a name and a value, as in --header x-api-key=VALUE.");
      continue;
    }
    const name = given.toLowerCase();
    const problem = headers.has(name)
      ? "is given twice. Keep one."
      : problemOfName("headers", name) ?? problemOfValue(name, value);
    if (problem) problems.push(`--header ${JSON.stringify(given)} ${problem}`);
    headers.set(name, value);
  }
  return {
    forwardHeaders: namesOf("forward-header", "forwardHeaders"),
    headers: Object.fromEntries(headers),
    returnHeaders: namesOf("return-header", "returnHeaders"),
  };
}
