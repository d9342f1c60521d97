// Code that compiles against 0.1.0, in the places where later releases have added members.
import * as tenon from "@tenon/core";
import { anyone, type Database, ok, prepared, provide, type ReadDatabase, type RunningApp, Tokens } from "@tenon/core";
import type { TestApp, TestCaller } from "@tenon/core/testing";
import { products } from "../../src/modules/catalog/tables.ts";
import { AlphaService, ItemSchema } from "../gen/probe/v1/probe_pb.ts";

const { read, write } = AlphaService.method;
declare const fake: never;
declare const app: TestApp;
declare const running: RunningApp;

const reads = { select: fake, selectDistinct: fake, selectDistinctOn: fake, $count: fake, $with: fake, with: fake };
const reader: ReadDatabase = { ...reads, execute: fake };
const writer: Database = { ...reader, insert: fake, update: fake, delete: fake, savepoint: (body) => body(writer) };
const all = prepared((db: ReadDatabase) => db.select().from(products));
const clear = async (db: Database) => void await db.savepoint((inner: Database) => inner.delete(products));
await all(reader, {});
await clear(writer);
tenon.command(write, {
  access: anyone,
  async handle(_request, { db }) {
    await Promise.all([all(db, {}), clear(db), db.savepoint(clear)]);
    return ok({});
  },
});

// Rows of an application's own table of users.
const row = { id: "ann", roles: ["admin"], session: 7, claims: ["a car", "a roof"] };
const caller: TestCaller = row;
interface Signed extends TestCaller {
  session: Date;
}
declare const signed: Signed;
[app.as(row), app.as(caller), app.as(signed), ...[row].map(app.as)];
await running.call(read, {}, { caller: row });
await Promise.all([running.issueToken(row), ...[row].map(running.issueToken), ...[row].map(app.issueToken)]);
tenon.query(read, {
  access: anyone,
  handle: async (_request, { use }) => ok({ text: (await Promise.all([row].map(use(Tokens).issue))).join() }),
});

provide(Tokens, { issue: ({ id }) => Promise.resolve(id) });
tenon.join(ItemSchema, "twin", { via: read, key: "name" });
export const transport: tenon.Transport = { publish: fake, isUp: () => true, close: fake };
export const failure: tenon.Failure = { code: "ABORTED", reason: "NO", message: "No", fields: [] };
