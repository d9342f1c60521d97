import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Child } from "./child.ts";
import type { Site } from "./site.ts";

export interface Admin {
  readonly email: string;
  readonly password: string;
}

export type Settings = Readonly<Record<string, string>>;

export const CHECKOUT: string = fileURLToPath(new URL("../..", import.meta.url));

/** The command that runs any file with the Tenon and the packages of a checkout. */
export function denoRunIn(checkout: string, path: string, ...flags: string[]): string[] {
  return [Deno.execPath(), "run", "--allow-all", "--config", join(checkout, "deno.json"), ...flags, path];
}

/** The command that runs a file of this repository. */
export function denoRun(file: string, ...flags: string[]): string[] {
  return denoRunIn(CHECKOUT, join(CHECKOUT, file), ...flags);
}

/** The settings of a production process on `servers`. */
export function productionSettings({ folder }: Site, servers: Settings): { admin: Admin; settings: Settings } {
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
  return { admin, settings };
}

/** Migrates the shop's database, and gives those settings. */
export async function prepareShop(site: Site, servers: Settings): Promise<{ admin: Admin; settings: Settings }> {
  const { folder, cleanup } = site;
  const { admin, settings } = productionSettings(site, servers);
  const command = [...denoRun("src/cli/main.ts"), "migrate", "--app", join(CHECKOUT, "src/main.ts")];
  await cleanup.use(new Child({ name: "migrate", folder, command, env: settings })).run();
  return { admin, settings };
}

export function isLive(port: number): Promise<boolean> {
  return answersProbe(port, "live");
}

export async function answersProbe(port: number, probe: "live" | "ready"): Promise<boolean> {
  const response = await fetch(`http://127.0.0.1:${port}/health/${probe}`);
  await response.body?.cancel();
  return response.ok;
}
