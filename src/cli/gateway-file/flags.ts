import { CliError } from "../cli-error.ts";
import type { FlagValues } from "../command.ts";

export const FILE_FLAGS = {
  "config": {
    value: "FILE",
    help: "A YAML file with several servers, in place of all other options. SIGHUP reloads it",
  },
  "config-schema": { help: "Print the JSON Schema of that file, for editors" },
} as const;

/** Runs `tenon gateway` with one of those flags. */
export async function runWithFile(flags: FlagValues<typeof FILE_FLAGS>): Promise<void> {
  const own = flags.config ? "config" : "config-schema";
  const others = Object.keys(flags).filter((flag) => flag !== own).map((flag) => `--${flag}`).join(", ");
  if (others) throw new CliError(`--${own} takes no other option. Remove ${others}, and say it in the file.`, 2);
  if (flags.config) await (await import("./serve-file.ts")).serveFile(flags.config);
  else console.log("%s", (await import("./json-schema.ts")).fileSchema());
}
