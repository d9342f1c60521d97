import pluralize from "pluralize";
import { versionOfPackage } from "../../mediator/declare/versions.ts";
import { addMigration } from "./migration.ts";
import { type Names, toNames } from "./names.ts";
import { READS } from "./operation.ts";
import type { Target } from "./target.ts";

/** A table and its message, with operations that let each user create, get and list their own. */
export async function addEntity(target: Target, typed: Names): Promise<void> {
  const one = toNames(pluralize.singular(typed.words));
  const plural = pluralize.plural(one.words);
  const many = toNames(plural === one.words ? `${plural} items` : plural);
  const [Create, Get, List] = [`Create${one.pascal}`, `Get${one.pascal}`, `List${many.pascal}`];
  const messages = [Create, Get, List].flatMap((name) => [name, `${name}Request`, `${name}Response`]);
  await target.addToContract([one.pascal, ...messages], {
    imports: ["google/protobuf/timestamp.proto"],
    methods: `  // Adds one to the caller's ${many.words}.
  rpc ${Create}(${Create}Request) returns (${Create}Response);
  // One of the caller's ${many.words}.
  rpc ${Get}(${Get}Request) returns (${Get}Response)${READS}
  // The caller's ${many.words}, oldest first.
  rpc ${List}(${List}Request) returns (${List}Response)${READS}`,
    messages: contractOf(one, many),
  });

  const { draft, folder, service: { name: service } } = target;
  const table = await target.constantFor(many.camel, "Table");
  const Id = `${one.pascal}Id`;
  const imports = (names: string): string =>
    `${target.importOf(service)}\nimport { ${names} } from "./${one.kebab}-table.ts";`;
  await draft.create(
    `${folder}/${one.kebab}-table.ts`,
    `import { idType, tenantColumn } from "@tenon/core";
import { index, pgSchema, text, timestamp } from "drizzle-orm/pg-core";

export const ${Id} = idType("${one.snake.replace(/\d/g, "").replace(/_+$/, "")}");

export const ${table} = pgSchema("${target.names.snake}").table("${many.snake}", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  ownerId: text("owner_id").notNull(),
  name: text("name").notNull(),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
}, (table) => [index("${many.snake}_of_owner").on(table.tenant, table.ownerId, table.id)]);
`,
  );

  const slices = {
    [`create-${one.kebab}`]: `import { authenticated, command, ok, textLine } from "@tenon/core";
import * as v from "valibot";
${imports(`${Id}, ${table}`)}

export const create${one.pascal} = command(${service}.method.create${one.pascal}, {
  access: authenticated,
  input: v.object({ name: textLine({ max: 200 }) }),
  graphql: true,
  async handle({ name }, { caller, db }) {
    const [row] = await db.insert(${table}).values({ id: ${Id}.create(), ownerId: caller.id, name }).returning();
    return ok({ ${one.camel}: row });
  },
});
`,
    [`get-${one.kebab}`]: `import { authenticated, fail, ok, query } from "@tenon/core";
import { and, eq } from "drizzle-orm";
import * as v from "valibot";
${imports(`${Id}, ${table}`)}

export const get${one.pascal} = query(${service}.method.get${one.pascal}, {
  access: authenticated,
  input: v.object({ id: ${Id}.schema }),
  graphql: { name: "${one.camel}", result: "${one.camel}" },
  async handle({ id }, { caller, db }) {
    const [row] = await db.select().from(${table}).where(and(eq(${table}.id, id), eq(${table}.ownerId, caller.id)));
    return row ? ok({ ${one.camel}: row }) : fail("NOT_FOUND", "${one.snake.toUpperCase()}_NOT_FOUND", "No such ${one.words}");
  },
});
`,
    [`list-${many.kebab}`]: `import { authenticated, ok, query } from "@tenon/core";
import { and, eq, gt } from "drizzle-orm";
${imports(table)}

export const list${many.pascal} = query(${service}.method.list${many.pascal}, {
  access: authenticated,
  paging: { by: ["id"] },
  graphql: { name: "${many.camel}" },
  async handle(_request, { caller, db, page }) {
    const rows = await db.select().from(${table})
      .where(and(eq(${table}.ownerId, caller.id), page.after && gt(${table}.id, page.after.id)))
      .orderBy(${table}.id)
      .limit(page.limit);
    return ok({ ${many.camel}: rows });
  },
});
`,
  };
  for (const [name, source] of Object.entries(slices)) {
    await draft.create(`${folder}/${name}.ts`, source);
    await target.register("handlers", toNames(name).camel, `${folder}/${name}.ts`);
  }

  // A version above the first is served only to those who ask for it.
  const version = versionOfPackage(target.service.file.proto.package);
  const ask = version > 1 ? `list, { version: ${version} }` : "list";
  await target.createTest(
    one.kebab,
    `import { testApp, valueOf } from "@tenon/core/testing";\nimport assert from "node:assert/strict";\n${
      target.importOf(service)
    }`,
    (start) =>
      `Deno.test("each user has their own ${many.words}", async () => {
  ${start}
  const [ann, bob] = [app.as({ id: "ann" }), app.as({ id: "bob" })];
  const { id } = valueOf(await ann.call(${service}.method.create${one.pascal}, { name: " First " })).${one.camel}!;

  assert.equal(valueOf(await ann.call(${service}.method.get${one.pascal}, { id })).${one.camel}?.name, "First");
  assert.equal((await bob.call(${service}.method.get${one.pascal}, { id })).ok, false);

  const list = "{ ${many.camel} { nodes { name } } }";
  assert.deepEqual((await ann.graphql(${ask})).data, { ${many.camel}: { nodes: [{ name: "First" }] } });
  assert.deepEqual((await bob.graphql(${ask})).data, { ${many.camel}: { nodes: [] } });
});
`,
  );
  await addMigration(target, many.snake);
}

function contractOf(one: Names, many: Names): string {
  const holder = `{\n  ${one.pascal} ${one.snake} = 1;\n}`;
  return `
message ${one.pascal} {
  string id = 1;
  string name = 2;
  google.protobuf.Timestamp created_at = 3;
}

message Create${one.pascal}Request {
  string name = 1;
}

message Create${one.pascal}Response ${holder}

message Get${one.pascal}Request {
  string id = 1;
}

message Get${one.pascal}Response ${holder}

message List${many.pascal}Request {
  int32 page_size = 1;
  string page_token = 2;
}

message List${many.pascal}Response {
  repeated ${one.pascal} ${many.snake} = 1;
  string next_page_token = 2;
}`;
}
