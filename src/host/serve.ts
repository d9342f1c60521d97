import { operationsOf } from "../mediator/declare/module.ts";
import { refuseUnknown } from "../mediator/declare/options.ts";
import { StartupError } from "../mediator/declare/startup-error.ts";
import type { Logger } from "../mediator/observe/log.ts";
import { type Attachments, type Runtime, START_OPTIONS, type StartOptions } from "./composition/runtime.ts";
import type { Addresses } from "./listeners/listeners.ts";
import { processVariables } from "./settings/dot-env.ts";
import { parseVariables } from "./settings/environment.ts";
import { SETTINGS } from "./settings/settings.ts";

/** The development console, as the host sees it. */
export interface DevelopmentConsole extends Attachments {
  /** Gives its own address, unless nobody can reach it there. */
  listening(addresses: Addresses): Promise<string | undefined>;
}

/** What a process needs of what it serves. */
export type Served = Pick<Runtime, "application" | "mediator" | "plan" | "storage" | "listen" | "stop">;

/** Starts an application, listens, and stops on a signal. `loadConsole` is called in development only. */
export async function runAsProcess(
  start: (options: StartOptions, attachments: Attachments) => Promise<Served>,
  options: StartOptions,
  loadConsole: () => Promise<DevelopmentConsole>,
): Promise<void> {
  refuseUnknown("serve()", options, START_OPTIONS);
  let app: Served | undefined;
  const failed = new AbortController();
  try {
    const env = options.env ?? processVariables();
    // A bad value is reported by `launch`, with all other problems.
    const { TENON_ENV } = parseVariables({ TENON_ENV: SETTINGS.TENON_ENV }, env, []);
    const attached = TENON_ENV === "development" ? await loadConsole() : undefined;
    app = await start({ ...options, env }, {
      ...attached,
      beforeHandlers: (log) => logUncaught(log, failed.signal),
    });
    const addresses = await app.listen();
    stopOnSignals(app);
    announce(app, addresses, await attached?.listening(addresses));
  } catch (error) {
    // A start that fails must end the process, and not be logged as one more uncaught error.
    failed.abort();
    await app?.stop();
    if (!(error instanceof StartupError)) throw error;
    console.error("%s", error.message);
    Deno.exit(1);
  }
}

/** One handler's forgotten promise, or its callback that throws, must not end every other request. */
function logUncaught(log: Logger, signal: AbortSignal): void {
  globalThis.addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    log.error("A promise was rejected and nothing awaited it", { error: event.reason });
  }, { signal });
  globalThis.addEventListener("error", (event) => {
    event.preventDefault();
    log.error("An error was thrown and nothing caught it", { error: event.error ?? event.message });
  }, { signal });
}

function stopOnSignals(app: Served): void {
  const stop = (): void =>
    void app.stop().then(() => Deno.exit(0), (error) => {
      app.mediator.log.error("Stopping failed", { error });
      Deno.exit(1);
    });
  Deno.addSignalListener("SIGINT", stop);
  Deno.addSignalListener(Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM", stop);
}

function announce(
  { application, mediator: { log }, plan: { development, rest }, storage }: Served,
  { http, grpc }: Addresses,
  consoleUrl: string | undefined,
): void {
  const database = storage.databases.map(({ driver }) => driver.description).join(", ") || undefined;
  if (!development) return log.info("Tenon is ready", { http, grpc, database });
  const hasRest = rest.length > 0;
  const hasTools = application.modules.flatMap(operationsOf).some(({ exposure }) => exposure.mcp);
  const lines = [
    "Tenon is ready",
    `  GraphQL and GraphiQL   ${http}/graphql`,
    `  Connect and gRPC-Web   ${http}`,
    `  gRPC                   ${grpc}`,
    ...hasRest ? [`  OpenAPI                ${http}/openapi.json`] : [],
    ...hasRest && consoleUrl ? [`  Try REST               ${consoleUrl}/rest`] : [],
    ...hasTools ? [`  MCP                    ${http}/mcp`] : [],
    ...consoleUrl ? [`  Console                ${consoleUrl}`] : [],
    ...database ? [`  Database               ${database}`] : [],
  ];
  console.log("%s", lines.join("\n"));
}
