import { fileURLToPath } from "node:url";
import { shop } from "../../src/main.ts";
import { Child } from "./child.ts";
import type { Site } from "./site.ts";

export type Topology = "monolith" | "split";

export interface Member {
  readonly child: Child;
  start(): Promise<void>;
}

export interface Fleet {
  readonly members: readonly Member[];
  /** Where clients call. */
  readonly doors: readonly string[];
  readonly admin: { readonly email: string; readonly password: string };
}

/** Two instances of the whole shop, or two of each module behind two bare gateways, with production's settings. */
export async function startFleet(
  { folder, ports, cleanup }: Site,
  { topology, databaseUrl, amqpUrl }: { topology: Topology; databaseUrl: string; amqpUrl: string },
): Promise<Fleet> {
  const modules = topology === "split" ? shop.modules.map(({ name }) => name) : [];
  const front = topology === "split" ? "none" : "all";
  const places = [...modules, front].flatMap((hosts) => [1, 2].map((copy) => ({ hosts, copy, port: ports.take() })));
  const urlsOf = (hosts: string): string[] =>
    places.filter((place) => place.hosts === hosts).map(({ port }) => `http://127.0.0.1:${port}`);
  const admin = { email: "admin@example.com", password: crypto.randomUUID() };
  const shared = {
    TENON_ENV: "production",
    TENON_LOG_LEVEL: "warn",
    TENON_DATA_DIR: folder,
    DATABASE_URL: databaseUrl,
    AMQP_URL: amqpUrl,
    GRPC_PORT: "0",
    JWT_SECRET: crypto.randomUUID(),
    TENON_SERVICE_SECRET: crypto.randomUUID(),
    ADMIN_EMAIL: admin.email,
    ADMIN_PASSWORD: admin.password,
  };
  const path = (file: string): string => fileURLToPath(new URL(`../../${file}`, import.meta.url));
  const deno = [Deno.execPath(), "run", "--allow-all", "--config", path("deno.json")];

  const migrate = [...deno, path("src/cli/main.ts"), "migrate", "--app", path("src/main.ts")];
  await cleanup.use(new Child({ name: "migrate", folder, command: migrate, env: shared })).run();

  const remotes = Object.fromEntries(
    modules.map((name) => [`TENON_REMOTE_${name.toUpperCase()}`, urlsOf(name).join()]),
  );
  const members = places.map(({ hosts, copy, port }): Member => {
    const name = `${{ none: "gateway", all: "shop" }[hosts] ?? hosts}-${copy}`;
    const env = { ...shared, ...remotes, TENON_MODULES: hosts, PORT: `${port}` };
    const child = cleanup.use(new Child({ name, folder, env, command: [...deno, path("src/main.ts")] }));
    const isLive = async (): Promise<boolean> => {
      const response = await fetch(`http://127.0.0.1:${port}/health/live`);
      await response.body?.cancel();
      return response.ok;
    };
    return { child, start: () => child.start(isLive) };
  });
  await Promise.all(members.map((member) => member.start()));
  return { members, doors: urlsOf(front), admin };
}
