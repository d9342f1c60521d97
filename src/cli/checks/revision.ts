import { join } from "node:path";
import { CliError } from "../cli-error.ts";
import { type Scratch, scratchFolder } from "../files.ts";
import { run, runOrFail } from "../programs.ts";

/** The project's files at a git revision. Without a repository, or a first commit, the folder is empty. */
export async function checkOut(root: string, revision: string | undefined): Promise<Scratch> {
  const asked = ["rev-parse", "--verify", "--quiet", "--end-of-options", `${revision ?? "HEAD"}^{commit}`];
  const resolved = await run("git", asked, root).catch(() => undefined);
  if (!resolved?.success && revision !== undefined) {
    throw new CliError(`Git has no revision "${revision}" here. Fetch it, or name another with --against.`);
  }
  const old = await scratchFolder(root);
  if (!resolved?.success) {
    console.error("There is no commit to compare with, so breaking changes were not looked for.");
    return old;
  }
  const commit = new TextDecoder().decode(resolved.stdout).trim();
  // Run in a subfolder of a repository, it takes that subfolder. One that the revision lacks is new, and breaks nothing.
  const archived = await run("git", ["archive", "--output", join(old.path, "revision.tar"), commit], root);
  if (archived.success) await runOrFail("tar", ["-xf", "revision.tar"], old.path);
  return old;
}
