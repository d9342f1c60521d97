import { StartupError } from "../mediator/startup-error.ts";
import type { Application } from "./application.ts";
import type { Addresses } from "./listeners.ts";
import { type RunningApp, start, type StartOptions } from "./start.ts";

/**
 * Runs an application as this process: starts it, listens, and stops it on SIGINT or SIGTERM. What stops the start is
 * printed plainly, and the process exits with 1.
 */
export async function serve(application: Application, options: StartOptions = {}): Promise<void> {
  let app: RunningApp | undefined;
  try {
    app = await start(application, options);
    const addresses = await app.listen();
    stopOnSignals(app);
    announce(app, addresses);
  } catch (error) {
    await app?.stop();
    if (!(error instanceof StartupError)) throw error;
    console.error("%s", error.message);
    Deno.exit(1);
  }
}

function stopOnSignals(app: RunningApp): void {
  // One handler's forgotten promise must not end every other request.
  globalThis.addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    app.log.error("A promise was rejected and nothing awaited it", { error: event.reason });
  });
  const stop = (): void =>
    void app.stop().then(() => Deno.exit(0), (error) => {
      app.log.error("Stopping failed", { error });
      Deno.exit(1);
    });
  Deno.addSignalListener("SIGINT", stop);
  Deno.addSignalListener(Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM", stop);
}

function announce({ log, development, database }: RunningApp, { http, grpc }: Addresses): void {
  if (!development) return log.info("Tenon is ready", { http, grpc, database });
  const lines = [
    "Tenon is ready",
    `  GraphQL and GraphiQL   ${http}/graphql`,
    `  Connect and gRPC-Web   ${http}`,
    `  gRPC                   ${grpc}`,
    ...database ? [`  Database               ${database}`] : [],
  ];
  console.log("%s", lines.join("\n"));
}
