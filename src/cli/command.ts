export interface Flag {
  /** The name of its value in the help. A flag without one is a switch. */
  readonly value?: string;
  readonly many?: boolean;
  readonly help: string;
}

type Value<F extends Flag> = F extends { many: true } ? string[] : F extends { value: string } ? string : boolean;

export type FlagValues<Flags extends Record<string, Flag>> = { readonly [Name in keyof Flags]?: Value<Flags[Name]> };

export interface Command<Flags extends Record<string, Flag> = Record<string, Flag>> {
  readonly summary: string;
  /** The words after the command's name, for the help. A command without it takes none. */
  readonly words?: string;
  readonly details?: string;
  readonly flags: Flags;
  readonly examples: readonly string[];
  run(flags: FlagValues<Flags>, words: readonly string[]): Promise<void>;
}

export function defineCommand<const Flags extends Record<string, Flag>>(command: Command<Flags>): Command {
  // The arguments are parsed from `flags`, so they have the types that `run` expects.
  return command as unknown as Command;
}

export const APP_FLAG = { value: "FILE", help: "The file that exports the application. Default: src/main.ts" } as const;
