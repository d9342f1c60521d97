import type { Application } from "../host/application.ts";
import { openOnlyDatabases } from "../host/only-databases.ts";
import { Logger } from "../mediator/log.ts";
import { createEventAdmin, type EventAdmin } from "../messaging/event-admin.ts";

export async function openEventAdmin(application: Application): Promise<AsyncDisposable & { admin: EventAdmin }> {
  const opened = await openOnlyDatabases(application, {
    variables: Deno.env.toObject(),
    migrates: false,
    log: new Logger(() => {}, "silent"),
  });
  return { ...opened, admin: createEventAdmin(application.modules, opened.databases.map(({ driver }) => driver)) };
}
