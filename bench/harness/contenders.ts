export interface Contender {
  readonly title: string;
  readonly runtime: "tenon" | "node" | "deno";
  /** From the project's root for Tenon, and otherwise from the peers' folder. */
  readonly entry: string;
  /** A module that runs in a second process, and is called over Connect. */
  readonly remoteModule?: string;
}

export const TENON_ENTRY = "bench/tenon/main.ts";

const contenders = {
  "tenon": { title: "Tenon", runtime: "tenon", entry: TENON_ENTRY },
  "tenon-remote": { title: "Tenon over loopback", runtime: "tenon", entry: TENON_ENTRY, remoteModule: "catalog" },
  "mercurius": { title: "Mercurius", runtime: "node", entry: "dist/mercurius.js" },
  "nest": { title: "NestJS", runtime: "node", entry: "dist/nest/main.js" },
  "yoga": { title: "Yoga with Pothos", runtime: "deno", entry: "yoga.ts" },
  "connect-node": { title: "connect-node on Node", runtime: "node", entry: "dist/connect-node.js" },
  "connect-deno": { title: "connect-node on Deno", runtime: "deno", entry: "connect-deno.ts" },
  "grpc-js": { title: "grpc-js", runtime: "node", entry: "dist/grpc-js.js" },
  "floor": { title: "Bare Deno.serve", runtime: "deno", entry: "floor.ts" },
} satisfies Record<string, Contender>;

export type ContenderName = keyof typeof contenders;

export const CONTENDERS: Readonly<Record<ContenderName, Contender>> = contenders;
