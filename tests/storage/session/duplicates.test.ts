import { anyone, command, ok, stream } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { Library } from "../../gen/library/v1/library_pb.ts";
import { startApp } from "../../support/apps.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { tempDir } from "../../support/places.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const { addBook } = Library.method;
const TABLES = `
  create table alpha.scoped (text text default tenon.current_tenant(), pin text, unique (text, pin));
  create table alpha.pair (text text, number int, secret text, unique (text, number, secret));
  create table alpha.lowered (number int default 1, text text, pin text);
  create unique index "Odd ""name" on alpha.lowered (lower(text)) include (pin) where number > 0;
  create table alpha.deferred (text text unique deferrable initially deferred);
  create table alpha.items (name text primary key);
  create table alpha.books (author_id text unique)`;

testOnBothDatabases("a duplicate names its fields", async (database, t) => {
  await using folder = await tempDir();
  let body;
  const handle = async (_request, { db }) => (await body(db), ok({}));
  const module = alpha({
    migrations: await migrationFolder(folder.path, { "0000_tables": TABLES }),
    write: { handle },
    handlers: Library.methods.map((method) =>
      (method.methodKind === "server_streaming" ? stream : command)(method, { access: anyone, handle })
    ),
  });
  await using app = await startApp({ modules: [module], isTenant: () => true }, { database });
  const twice = (into, row = "'hidden'") => (db) =>
    db.execute(sql.raw(`insert into alpha.${into} values (${row}), (${row})`));
  async function fieldsOf(run, method = Alpha.write) {
    body = run;
    const { failure } = await app.call(method, {}, { tenant: "other" });
    assert.deepEqual([failure.code, failure.reason], ["ALREADY_EXISTS", "DUPLICATE"]);
    assert.doesNotMatch(JSON.stringify(failure), /hidden/);
    return failure.fields.map(({ path, code, message }) => `${code} ${path} ${message}`);
  }
  const taken = (path) => [`DUPLICATE ${path} is already taken`];
  const combined = (path) => `DUPLICATE ${path} is part of a combination that exists already`;

  const cases = {
    "without the tenant's column, whatever its name": [twice("scoped (pin)"), taken("pin")],
    "of several columns": [twice("pair", "'hidden', 1, 'a'"), [combined("text"), combined("number")]],
    "in an expression, and not those that an index only filters by or includes": [
      twice("lowered (text)"),
      taken("text"),
    ],
    "at the commit": [twice("deferred"), taken("text")],
    "from a savepoint": [(db) => db.savepoint(twice("scoped (pin)")), taken("pin")],
    "if the handler ignores it": [(db) => twice("scoped (pin)")(db).catch(() => {}), taken("pin")],
    "in a list": [twice("items"), ["DUPLICATE items has an item whose name is already taken"]],
    "nested, in camel case": [twice("books"), taken("book.authorId"), addBook],
    "or none, if the request has no such field": [twice("books"), []],
  };
  for (const [name, [run, fields, method]] of Object.entries(cases)) {
    await t.step(name, async () => assert.deepEqual(await fieldsOf(run, method), fields));
  }
});
