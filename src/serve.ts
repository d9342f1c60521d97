import type { Application } from "./host/application.ts";
import { launch, type StartOptions } from "./host/composition/runtime.ts";
import { type DevelopmentConsole, runAsProcess } from "./host/serve.ts";

/**
 * Runs an application as this process: starts it, listens, and stops it on SIGINT or SIGTERM. What stops the start is
 * printed plainly, and the process exits with 1. In development it also serves the console, at `/_tenon`.
 */
export function serve(application: Application, options: StartOptions = {}): Promise<void> {
  const loadConsole = async (): Promise<DevelopmentConsole> => (await import("./console/console.ts")).createConsole();
  return runAsProcess(launch.bind(undefined, application), options, loadConsole);
}
