import { createClient } from "@connectrpc/connect";
import assert from "node:assert/strict";
import { Library } from "../gen/library/v1/library_pb.ts";
import { moduleOf } from "../mediator/fixtures.ts";
import { valueOf } from "../support/apps.ts";
import { serveApp } from "../support/clients.ts";
import { getBook, loanOf, whereIs } from "./errors.ts";

Deno.test("the manual's detail reaches GraphQL, a Connect client and a calling module", async () => {
  const modules = [
    moduleOf("library", [getBook]),
    { ...moduleOf("desk", [whereIs]), dependsOn: ["library"] },
  ];
  await using app = await serveApp({ modules });
  const page = Deno.readTextFileSync(new URL("../../docs/reference/errors.md", import.meta.url));
  const { errors } = await app.graphql('{ getBook(id: "b1") { id } }');
  assert.deepEqual(errors[0].extensions.details, JSON.parse(/```json\n([^]*?)```/.exec(page)[1]).details);
  const loan = await createClient(Library, app.transports["Connect JSON"]).getBook({ id: "b1" }).catch(loanOf);
  assert.equal(loan.bookId, "b1");
  assert.equal(valueOf(await app.call(whereIs.method, { text: "b1" })).text, "Back in 2030");
});
