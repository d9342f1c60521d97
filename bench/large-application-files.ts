const [MODULES, EACH] = [10, 20];

export const OPERATIONS = MODULES * EACH;

const range = (count: number): number[] => [...Array(count).keys()];

/** The contracts and source of an application whose modules each have a table, and commands and queries on it. */
export function largeApplicationFiles(): Record<string, string> {
  const names = range(MODULES).map((index) => `part${index}`);
  return {
    "buf.yaml": "version: v2\nmodules:\n  - path: proto\n",
    ...Object.fromEntries(names.flatMap((name) => Object.entries(moduleFiles(name)))),
    "src/main.ts": `import { defineApp, serve } from "@tenon/core";
${names.map((name) => `import { ${name} } from "./modules/${name}/module.ts";`).join("\n")}
export const application = defineApp({ modules: [${names}] });
if (import.meta.main) await serve(application);`,
    "src/fresh.ts": `import { testApp } from "@tenon/core/testing";
import { application } from "./main.ts";
await (await testApp(application))[Symbol.asyncDispose]();
const began = performance.now();
await using _app = await testApp(application);
console.log("%s", performance.now() - began);`,
  };
}

function moduleFiles(name: string): Record<string, string> {
  const folder = `src/modules/${name}`;
  const Name = name.replace("p", "P");
  const methods = range(EACH).map((index) => `${name}Step${index}`);
  const rpcs = methods.map((method) => method.replace("p", "P"));
  return {
    [`proto/large/${name}/v1/${name}.proto`]: `syntax = "proto3";
package large.${name}.v1;
service ${Name}Service {
${rpcs.map((rpc) => `  rpc ${rpc}(${rpc}Request) returns (${rpc}Response);`).join("\n")}
}
message ${Name}Item { string id = 1; string name = 2; }
${
      rpcs.map((rpc) =>
        `message ${rpc}Request { string id = 1; string name = 2; }\nmessage ${rpc}Response { ${Name}Item item = 1; }`
      ).join("\n")
    }`,
    [`${folder}/tables.ts`]: `import { tenantColumn } from "@tenon/core";
import { pgSchema, text } from "drizzle-orm/pg-core";
export const items = pgSchema("${name}").table("items", {
  id: text("id").primaryKey(), tenant: tenantColumn(), name: text("name").notNull(),
});`,
    [`${folder}/migrations/0000_items.sql`]:
      `create table ${name}.items (id text primary key, tenant text not null, name text not null);`,
    [`${folder}/migrations/meta/_journal.json`]: JSON.stringify({ entries: [{ idx: 0, when: 0, tag: "0000_items" }] }),
    [`${folder}/module.ts`]: `import { defineModule } from "@tenon/core";
${methods.map((method) => `import { ${method} } from "./${method}.ts";`).join("\n")}
export const ${name} = defineModule({
  name: "${name}", migrations: new URL("./migrations", import.meta.url), handlers: [${methods}],
});`,
    ...Object.fromEntries(methods.map((method, index) => {
      const [kind, statement] = index % 2
        ? ["query", "select().from(items).where(eq(items.id, request.id))"]
        : ["command", "update(items).set({ name: request.name }).where(eq(items.id, request.id)).returning()"];
      const source = `import { authenticated, ${kind}, fail, ok, textLine } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { ${Name}Service } from "../../gen/large/${name}/v1/${name}_pb.ts";
import { items } from "./tables.ts";
export const ${method} = ${kind}(${Name}Service.method.${method}, {
  access: authenticated,
  input: v.object({ id: v.pipe(v.string(), v.nonEmpty()), name: textLine({ max: 200 }) }),
  graphql: true,
  async handle(request, { db }) {
    const [item] = await db.${statement};
    return item ? ok({ item }) : fail("NOT_FOUND", "ITEM_NOT_FOUND", "No such item");
  },
});`;
      return [`${folder}/${method}.ts`, source];
    })),
  };
}
