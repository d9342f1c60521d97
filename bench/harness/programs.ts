import { fileURLToPath } from "node:url";
import { BenchError } from "./bench-error.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a program to its end, and answers with its standard output. */
export async function run([program, ...args]: readonly string[], options: Deno.CommandOptions = {}): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(program, { cwd: ROOT, ...options, args }).output();
  const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (!success) {
    throw new BenchError(`"${program} ${args.slice(0, 4).join(" ")}" failed:\n${errors}${output.slice(-2000)}`);
  }
  return output;
}

/** The first line of what a program says of its version, or `undefined` if it is not installed. */
export async function versionOf(program: string): Promise<string | undefined> {
  try {
    // wrk prints its version and then fails, so the exit code does not count.
    const { stdout } = await new Deno.Command(program, { args: ["--version"] }).output();
    return new TextDecoder().decode(stdout).split("\n")[0].replace(/ Copyright.*/, "");
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

export function forShell(command: readonly string[]): string {
  return command.map((word) => /^[\w./:=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`).join(" ");
}
