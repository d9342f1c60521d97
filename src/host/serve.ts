import { StartupError } from "../mediator/startup-error.ts";
import type { Application } from "./application.ts";
import type { Addresses } from "./listeners.ts";
import { launch, type Runtime, type StartOptions } from "./runtime.ts";

/**
 * Runs an application as this process: starts it, listens, and stops it on SIGINT or SIGTERM. What stops the start is
 * printed plainly, and the process exits with 1.
 */
export async function serve(application: Application, options: StartOptions = {}): Promise<void> {
  let app: Runtime | undefined;
  try {
    app = await launch(application, options);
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

function stopOnSignals(app: Runtime): void {
  // One handler's forgotten promise must not end every other request.
  globalThis.addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    app.mediator.log.error("A promise was rejected and nothing awaited it", { error: event.reason });
  });
  const stop = (): void =>
    void app.stop().then(() => Deno.exit(0), (error) => {
      app.mediator.log.error("Stopping failed", { error });
      Deno.exit(1);
    });
  Deno.addSignalListener("SIGINT", stop);
  Deno.addSignalListener(Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM", stop);
}

function announce({ mediator: { log }, plan: { development }, storage }: Runtime, { http, grpc }: Addresses): void {
  const database = storage.databases.map(({ driver }) => driver.description).join(", ") || undefined;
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
