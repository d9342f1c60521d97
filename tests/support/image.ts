import assert from "node:assert/strict";
import { globSync, lstatSync } from "node:fs";
import { cp } from "node:fs/promises";
import { basename, join } from "node:path";
import { spawn } from "./processes.ts";

/** The instructions of a folder's Dockerfile, as `[name, rest]`, and the settings of its image. */
export function readDockerfile(context) {
  const lines = [...Deno.readTextFileSync(join(context, "Dockerfile")).matchAll(/^([A-Z]+) (.*)$/gm)]
    .map((match) => match.slice(1));
  const last = (name) => lines.findLast(([instruction]) => instruction === name)[1];
  return {
    lines,
    user: last("USER"),
    env: Object.fromEntries(last("ENV").split(" ").map((pair) => pair.split("="))),
    command: JSON.parse(last("CMD")),
    healthCheck: JSON.parse(last("HEALTHCHECK").split(" CMD ")[1]),
  };
}

/**
 * Does what a build does to `/app`, with a folder in `place` for each stage. `execute` gets each `RUN` line and its
 * folder. The image's `run` starts a command there, as a container does.
 */
export async function buildImage(context, place, execute) {
  const dockerfile = readDockerfile(context);
  const admitted = Deno.readTextFileSync(join(context, ".dockerignore")).split("\n");
  let path;
  for (const [name, rest] of dockerfile.lines) {
    if (name === "FROM") await Deno.mkdir(path = join(place, rest.split(" AS ")[1] ?? "image"));
    if (name === "RUN" && !rest.startsWith("chown")) await execute(rest, path);
    if (name !== "COPY") continue;
    const stage = /--from=(\S+)/.exec(rest)?.[1];
    const sources = rest.split(" ").filter((word) => !word.startsWith("--"));
    const target = sources.pop();
    for (const source of sources) {
      assert.ok(stage || admitted.includes(`!${source}`), `.dockerignore keeps ${source} out`);
      const from = stage ? source.replace("/app", join(place, stage)) : join(context, source);
      const to = join(path, target, target.endsWith("/") ? basename(source) : "");
      await cp(from, to, { recursive: true, verbatimSymlinks: true });
    }
  }
  const files = globSync("node_modules/{**,.deno/**}", { cwd: path }).map((file) => lstatSync(join(path, file)));
  return {
    ...dockerfile,
    path,
    megabytes: [...new Map(files.map(({ ino, size }) => [ino, size])).values()].reduce((a, b) => a + b) / 2 ** 20,
    run([program, ...args], settings) {
      assert.equal(program, "deno");
      // An empty cache, so that nothing outside the image can stand in for a missing package.
      const env = { ...dockerfile.env, HOST: "127.0.0.1", DENO_DIR: join(place, "cache"), ...settings };
      const process = spawn(Deno.execPath(), args, { cwd: path, env });
      // A task cannot pass SIGKILL on.
      return Object.assign(process, { [Symbol.asyncDispose]: () => process.kill("SIGTERM") });
    },
  };
}
