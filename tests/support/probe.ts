// Two small modules whose handlers each test chooses. `alpha` may call `beta`.
import { anyone, command, defineModule, ok, query, stream, tenantColumn } from "@tenon/core";
import { integer, pgSchema, text } from "drizzle-orm/pg-core";
import { AlphaService, BetaService } from "../gen/probe/v1/probe_pb.ts";

export const Alpha = AlphaService.method;
export const Beta = BetaService.method;

/** `alphaRows` is tenant-scoped, and its text is unique within a tenant. */
export const alphaRows = pgSchema("alpha").table("rows", {
  tenant: tenantColumn(),
  text: text("text").notNull(),
  number: integer("number").notNull().default(0),
});
export const betaRows = pgSchema("beta").table("rows", {
  text: text("text").primaryKey(),
  number: integer("number").notNull().default(0),
});

const echo = { access: anyone, graphql: true, handle: (request) => ok(request) };

function migrations(name, tables) {
  return tables ? new URL(`./probe-migrations/${name}`, import.meta.url) : undefined;
}

/** Each of `write`, `writeMore`, `read`, `watch` and `upload` overrides the options of an open operation that echoes. */
export function alpha({ write, writeMore, read, watch, upload, tables = false, handlers = [], ...module } = {}) {
  return defineModule({
    name: "alpha",
    migrations: migrations("alpha", tables),
    handlers: [
      command(Alpha.write, { ...echo, ...write }),
      command(Alpha.writeMore, { ...echo, ...writeMore }),
      query(Alpha.read, { ...echo, ...read }),
      stream(Alpha.watch, { ...echo, handle: (request) => ReadableStream.from([ok(request)]), ...watch }),
      command(Alpha.upload, {
        access: anyone,
        handle: async (requests) => ok({ number: (await Array.fromAsync(requests)).length }),
        ...upload,
      }),
      ...handlers,
    ],
    ...module,
  });
}

export function beta({ change, look, tables = false, handlers = [], ...module } = {}) {
  return defineModule({
    name: "beta",
    migrations: migrations("beta", tables),
    handlers: [command(Beta.change, { ...echo, ...change }), query(Beta.look, { ...echo, ...look }), ...handlers],
    ...module,
  });
}
