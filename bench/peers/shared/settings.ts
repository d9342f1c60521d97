import process from "node:process";

/** Reads one of the settings that the harness gives to every contender, under Tenon's names. */
export function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`${name} is not set. Start a peer with "deno task bench --serve".`);
  return value;
}

export const HOST = "127.0.0.1";
export const PORT = Number(setting("PORT"));
export const GRPC_PORT = Number(setting("GRPC_PORT"));
