import { join } from "node:path";
import { BenchError } from "./bench-error.ts";
import { run } from "./programs.ts";

/** Unpacks a commit of this repository with its dependencies, into a folder that `cleanup` removes. */
export async function checkOut(revision: string, cleanup: AsyncDisposableStack): Promise<string> {
  const commit = await run(["git", "rev-parse", "--verify", "--end-of-options", `${revision}^{commit}`]).catch(() => {
    throw new BenchError(`Git has no revision "${revision}" here. Fetch it, or name another.`);
  });
  const cwd = cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  await run(["git", "archive", "--output", join(cwd, "revision.tar"), commit.trim()]);
  await run(["tar", "-xf", "revision.tar"], { cwd });
  await run([Deno.execPath(), "install", "--frozen"], { cwd });
  return cwd;
}
