import { createRequire } from "node:module";
import { CliError } from "../cli-error.ts";
import { dependencyFile } from "../package.ts";
import { type Output, run } from "../programs.ts";

/** A problem that buf reports at a place in a file. */
export interface Annotation {
  readonly path: string;
  readonly line: number;
  readonly column: number;
  readonly message: string;
}

/** Prints a descriptor set, or the problems as JSON. */
export const BUILD: readonly string[] = ["build", "--as-file-descriptor-set", "--error-format", "json", "-o", "-"];

/** The `buf` executable, which comes in an npm package for each platform. */
function bufPath(): string {
  const { os, arch } = Deno.build;
  const platform = `${os === "windows" ? "win32" : os}-${
    arch === "x86_64" ? "x64" : os === "linux" ? "aarch64" : "arm64"
  }`;
  try {
    const wrapper = dependencyFile("@bufbuild/buf", "package.json");
    return createRequire(wrapper).resolve(`@bufbuild/buf-${platform}/bin/buf${os === "windows" ? ".exe" : ""}`);
  } catch {
    throw new CliError(`Cannot find buf for ${platform}. Install the project's packages again.`);
  }
}

export function buf(args: readonly string[], cwd?: string): Promise<Output> {
  return run(bufPath(), args, cwd);
}

/** The `.proto` files of all the modules in a project's `buf.yaml`, as paths from its root. */
export async function contractFiles(root: string): Promise<string[]> {
  const { stdout } = await buf(["ls-files"], root);
  return new TextDecoder().decode(stdout).replaceAll("\\", "/").split(/\r?\n/).filter(Boolean);
}

/** Reads what buf prints with `--error-format json`. */
export function annotationsOf({ stdout, stderr }: Output): Annotation[] {
  return `${new TextDecoder().decode(stdout)}\n${stderr}`.split("\n").filter((line) => line.startsWith("{")).map(
    (line) => {
      const { path = "", start_line: row = 1, start_column: column = 1, message } = JSON.parse(line);
      return { path, line: row, column, message };
    },
  );
}

/** Why a project's contracts do not compile, with a line for each place. */
export function compileError(output: Output): CliError {
  const lines = annotationsOf(output).map(({ path, line, column, message }) => `${path}:${line}:${column}: ${message}`);
  return new CliError(lines.join("\n") || output.stderr.trim());
}
