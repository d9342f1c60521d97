export type Contender =
  | { readonly title: string; readonly runtime: "tenon" }
  /** Its entry is a path from the peers' folder. */
  | { readonly title: string; readonly runtime: "node" | "deno"; readonly entry: string };

/** The commit of release 0.1.0. */
export const RELEASE = "2b33f0b";

const contenders = {
  "tenon": { title: "Tenon", runtime: "tenon" },
  "tenon-include": { title: "Tenon with @include", runtime: "tenon" },
  "tenon-connect": { title: "Tenon over Connect", runtime: "tenon" },
  "release": { title: "Tenon 0.1.0", runtime: "tenon" },
  "against": { title: "Tenon at the other commit", runtime: "tenon" },
  "mercurius": { title: "Mercurius", runtime: "node", entry: "dist/mercurius.js" },
  "fastify": { title: "Fastify", runtime: "node", entry: "dist/fastify.js" },
  "nest": { title: "NestJS", runtime: "node", entry: "dist/nest/main.js" },
  "grpc-js": { title: "grpc-js", runtime: "node", entry: "dist/grpc-js.js" },
  "mesh": { title: "GraphQL Mesh", runtime: "node", entry: "dist/mesh.js" },
  "floor": { title: "Bare Deno.serve", runtime: "deno", entry: "floor.ts" },
  "fetch": { title: "Bare fetch", runtime: "deno", entry: "bare-fetch.ts" },
} satisfies Record<string, Contender>;

export type ContenderName = keyof typeof contenders;

export const CONTENDERS: Readonly<Record<ContenderName, Contender>> = contenders;

/** Tenon's applications, as paths in a checkout. */
export const ENTRIES = { "shop": "src/main.ts", "stand-in": "bench/tenon/main.ts" } as const;
