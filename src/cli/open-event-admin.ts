import type { Application } from "../host/application.ts";
import { openOnlyDatabases } from "../host/composition/only-databases.ts";
import { INSTANCE_HEADER, lastRunningServer, type RunningServer } from "../host/listeners/running-server.ts";
import { processVariables } from "../host/settings/dot-env.ts";
import { parseVariables } from "../host/settings/environment.ts";
import { SETTINGS } from "../host/settings/settings.ts";
import { Logger } from "../mediator/observe/log.ts";
import { createEventAdmin, type EventAdmin } from "../messaging/admin/event-admin.ts";
import { DataDirectoryInUse } from "../storage/data-directory/data-directory.ts";
import { CliError } from "./cli-error.ts";

const TIMEOUT_MS = 60_000;

/** Opens the databases, or goes through the development server if that holds the embedded one. */
export async function openEventAdmin(application: Application): Promise<AsyncDisposable & { admin: EventAdmin }> {
  const variables = processVariables();
  try {
    const log = new Logger(() => {}, "silent");
    const opened = await openOnlyDatabases(application, { variables, migrates: false, log });
    return { ...opened, admin: createEventAdmin(application.modules, opened.databases.map(({ driver }) => driver)) };
  } catch (error) {
    if (!(error instanceof DataDirectoryInUse)) throw error;
    const server = await lastRunningServer(parseVariables(SETTINGS, variables, []).TENON_DATA_DIR);
    if (!server) throw error;
    return { admin: adminOf(server, error), [Symbol.asyncDispose]: () => Promise.resolve() };
  }
}

/** If the server is gone, the directory is held by some other process, and `inUse` is the error to give. */
function adminOf({ eventAdmin, instance }: RunningServer, inUse: Error): EventAdmin {
  const ask = async <T>(method: keyof EventAdmin, filter: object = {}): Promise<T> => {
    const response = await fetch(`${eventAdmin}/${method}`, {
      method: "POST",
      headers: { "content-type": "application/json", [INSTANCE_HEADER]: instance },
      body: JSON.stringify(filter),
      redirect: "error",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((error) => {
      throw error.name === "TimeoutError" ? new CliError(`The server at ${eventAdmin} did not answer in time.`) : inUse;
    });
    const text = await response.text();
    if (response.headers.get(INSTANCE_HEADER) !== instance) throw inUse;
    if (!response.ok) throw new CliError(`The server at ${eventAdmin} answered: ${text}`);
    return JSON.parse(text);
  };
  return {
    backlog: () => ask("backlog"),
    list: (filter) => ask("list", filter),
    replay: (filter) => ask("replay", filter),
    discard: (filter) => ask("discard", filter),
    forget: (filter) => ask("forget", filter),
    pause: () => ask("pause"),
    resume: () => ask("resume"),
  };
}
