import { fileURLToPath } from "node:url";
import { Child } from "./child.ts";
import type { Site } from "./site.ts";

export interface Admin {
  readonly email: string;
  readonly password: string;
}

type Settings = Readonly<Record<string, string>>;

const path = (file: string): string => fileURLToPath(new URL(`../../${file}`, import.meta.url));

/** The command that runs a file of this repository. */
export function denoRun(file: string, ...flags: string[]): string[] {
  return [Deno.execPath(), "run", "--allow-all", "--config", path("deno.json"), ...flags, path(file)];
}

/** Migrates the shop's database, and gives the settings of a production process on `servers`. */
export async function prepareShop(
  { folder, cleanup }: Site,
  servers: Settings,
): Promise<{ admin: Admin; settings: Settings }> {
  const admin = { email: "admin@example.com", password: crypto.randomUUID() };
  const settings = {
    TENON_ENV: "production",
    TENON_LOG_LEVEL: "warn",
    TENON_DATA_DIR: folder,
    GRPC_PORT: "0",
    JWT_SECRET: crypto.randomUUID(),
    TENON_SERVICE_SECRET: crypto.randomUUID(),
    ADMIN_EMAIL: admin.email,
    ADMIN_PASSWORD: admin.password,
    ...servers,
  };
  const command = [...denoRun("src/cli/main.ts"), "migrate", "--app", path("src/main.ts")];
  await cleanup.use(new Child({ name: "migrate", folder, command, env: settings })).run();
  return { admin, settings };
}

export async function isLive(port: number): Promise<boolean> {
  const response = await fetch(`http://127.0.0.1:${port}/health/live`);
  await response.body?.cancel();
  return response.ok;
}
