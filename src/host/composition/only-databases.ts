import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { type Database, openDatabases } from "../../storage/open.ts";
import type { Application } from "../application.ts";
import { parseVariables, type Variables } from "../settings/environment.ts";
import { SETTINGS } from "../settings/settings.ts";
import { readTopology } from "../settings/topology.ts";
import type { Plan } from "./plan.ts";
import { databaseOptions } from "./resources.ts";

/**
 * Opens the databases of the hosted modules without starting the application, so it needs none of its secrets.
 *
 * @throws StartupError
 */
export async function openOnlyDatabases(
  application: Application,
  options: { readonly variables: Variables; readonly migrates: boolean; readonly log: Logger },
): Promise<AsyncDisposable & { readonly databases: readonly Database[] }> {
  const { variables, migrates, log } = options;
  const plan = planDatabases(application, variables);
  await using cleanup = new AsyncDisposableStack();
  const databases = await openDatabases({ ...databaseOptions(plan, log), migrates }, cleanup);
  const owned = cleanup.move();
  return { databases, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

/** @throws StartupError */
export function planDatabases({ modules }: Application, variables: Variables): Pick<Plan, "settings" | "topology"> {
  const problems: string[] = [];
  const settings = parseVariables(SETTINGS, variables, problems);
  const topology = readTopology(modules, settings, variables, problems);
  // Where the other modules run does not matter here.
  const relevant = problems.filter((problem) => !problem.includes("TENON_REMOTE_"));
  if (relevant.length > 0) throw new StartupError([...new Set(relevant)]);
  return { settings, topology };
}
