import type { Application } from "./host/application.ts";
import { launch, type StartOptions } from "./host/composition/runtime.ts";
import { type DevelopmentConsole, runAsProcess } from "./host/serve.ts";

/**
 * Runs an application as this process: starts it, listens, and stops it on SIGINT or SIGTERM. What stops the start is
 * printed plainly, and the process exits with 1. In development it also serves the console, at `/_tenon`.
 */
export function serve(application: Application, options: StartOptions = {}): Promise<void> {
  return runAsProcess(launch.bind(undefined, application), options, loadConsole);
}

export async function loadConsole(): Promise<DevelopmentConsole> {
  return (await import("./console/console.ts")).createConsole();
}
