import { delimiter, dirname } from "node:path";
import { CliError } from "./cli-error.ts";

export interface Output {
  readonly success: boolean;
  readonly stdout: Uint8Array;
  readonly stderr: string;
}

/** Runs a program to its end. A `deno` that it starts in turn is this one. */
export async function run(program: string, args: readonly string[], cwd?: string, input?: string): Promise<Output> {
  const env = { PATH: `${dirname(Deno.execPath())}${delimiter}${Deno.env.get("PATH") ?? ""}` };
  // On Windows, npm is a batch file.
  const executable = program === "npm" && Deno.build.os === "windows" ? "npm.cmd" : program;
  try {
    const stdin = input === undefined ? "null" : "piped";
    const child = new Deno.Command(executable, { args: [...args], cwd, env, stdin, stdout: "piped", stderr: "piped" })
      .spawn();
    const [{ success, stdout, stderr }] = await Promise.all([
      child.output(),
      input !== undefined && new Blob([input]).stream().pipeTo(child.stdin),
    ]);
    return { success, stdout, stderr: new TextDecoder().decode(stderr) };
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) throw new CliError(`This needs ${program}, which is not installed.`);
    throw error;
  }
}

/** What a program prints, if it succeeds. */
export async function runOrFail(program: string, args: readonly string[], cwd?: string): Promise<string> {
  const { success, stdout, stderr } = await run(program, args, cwd);
  const text = new TextDecoder().decode(stdout);
  if (!success) throw new CliError(`${stderr}${text}`.trim() || `${program} failed.`);
  return text;
}
