import { distance } from "fastest-levenshtein";
import { parseArgs } from "node:util";
import { CliError } from "./cli-error.ts";
import type { Command } from "./command.ts";

/** The nearest of `known` to a mistyped word, as a sentence to add to an error. */
export function suggestion(word: string, known: readonly string[], prefix = ""): string {
  const ranked = known.map((name) => ({ name, distance: distance(word.toLowerCase(), name.toLowerCase()) }));
  const [best] = ranked.sort((a, b) => a.distance - b.distance);
  return best && best.distance <= Math.max(2, word.length / 3) ? ` Did you mean "${prefix}${best.name}"?` : "";
}

export function parseArguments(name: string, command: Command, args: readonly string[]): Parameters<Command["run"]> {
  const options = Object.fromEntries(
    Object.entries(command.flags).map(([flag, { value, many = false }]) => [
      flag,
      { type: value ? "string" as const : "boolean" as const, multiple: many },
    ]),
  );
  const refuse = (problem: string): CliError => new CliError(`${problem} See "tenon ${name} --help".`, 2);
  const { values, positionals, tokens } = parseArgs({
    args: [...args],
    options,
    strict: false,
    allowPositionals: true,
    tokens: true,
  });
  const given = new Map<string, string | undefined>();
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    if (!Object.hasOwn(options, token.name)) {
      throw refuse(`There is no option ${token.rawName}.${suggestion(token.name, Object.keys(options), "--")}`);
    }
    const missing = !token.value || (!token.inlineValue && token.value.startsWith("--"));
    if (options[token.name].type === "string" ? missing : token.value !== undefined) {
      throw refuse(`${token.rawName} ${options[token.name].type === "string" ? "needs a value" : "takes no value"}.`);
    }
    if (!options[token.name].multiple && given.has(token.name) && given.get(token.name) !== token.value) {
      throw refuse(`${token.rawName} takes one value, and is given two. Keep one.`);
    }
    given.set(token.name, token.value);
  }
  if (positionals.length > 0 && !command.words) throw refuse(`"${positionals[0]}" is not expected here.`);
  return [values as Parameters<Command["run"]>[0], positionals];
}

export function helpOf(name: string, command: Command): string {
  const flags = Object.entries(command.flags).map(([flag, { value, help }]) =>
    [`--${flag} ${value ?? ""}`, help] as const
  );
  return [
    `${command.summary}.`,
    `Usage: tenon ${[name, command.words, flags.length > 0 && "[options]"].filter(Boolean).join(" ")}`,
    command.details,
    flags.length > 0 && `Options:\n${columns(flags)}`,
    `Examples:\n${command.examples.map((example) => `  tenon ${example}`).join("\n")}`,
  ].filter(Boolean).join("\n\n");
}

/** Rows with their cells aligned. */
export function columns(rows: readonly (readonly string[])[], indent = "  "): string {
  const widths = rows[0]?.map((_, index) => Math.max(...rows.map((row) => row[index].length))) ?? [];
  return rows.map((row) => (indent + row.map((cell, index) => cell.padEnd(widths[index])).join("  ")).trimEnd()).join(
    "\n",
  );
}
