import { adapt, anyone, command, detail, fail, notification, ok, on } from "@tenon/core";
import assert from "node:assert/strict";
import { formatJson, formatReadable } from "../../../src/mediator/observe/log-format.ts";
import { startWithConsole } from "../../console/fixtures.ts";
import { OnLoanSchema } from "../../gen/library/v1/refusals_pb.ts";
import { startApp } from "../../support/apps.ts";
import { contract } from "../../support/contracts.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { moduleOf } from "../fixtures.ts";

const loan = (bookId) => detail(OnLoanSchema, { bookId, cardNumber: "4111-private" });
const refuse = (details) => fail("ABORTED", "BUSY", "Busy", { details });

Deno.test("a mistake in a detail names its cause, and no details leave no trace", () => {
  assert.throws(() => detail(OnLoanSchema, { authors: [{ name: 1 }] }), /library.v1.OnLoan.authors\[0\].name must be/);
  assert.throws(() => detail({ bookId: "b1" }), /takes the schema of a message/);
  for (const details of [loan("b1"), [{ bookId: "b1" }], [undefined], "text"]) {
    assert.throws(() => refuse(details), /Make each with detail\(/);
  }
  assert.deepEqual(refuse([]).failure, { code: "ABORTED", reason: "BUSY", message: "Busy", fields: [] });
});

Deno.test("details stay when an older version and GraphQL rename a failure's fields", async () => {
  const messages = { Request: "string reason = 1; string book_id = 2", Response: "string text = 1" };
  const [V1, V2] = [contract(messages), contract(messages, "v2")];
  const fields = [{ path: "isbn", code: "BAD", message: "is bad" }];
  const place = command(V2.place, {
    access: anyone,
    graphql: true,
    handle: ({ reason }) => fail("INVALID_ARGUMENT", reason, "Bad", { fields, details: [loan("b1")] }),
  });
  const older = adapt(V1.place, { to: place, fields: { isbn: "book_id" } });
  await using app = await startApp({ modules: [moduleOf("till", [place, older])] });
  for (const reason of ["VALIDATION_FAILED", "OTHER"]) {
    const { errors } = await app.graphql(`mutation { place(input: { reason: "${reason}" }) { text } }`, {
      path: "/v1/graphql",
    });
    const { fields, details } = errors[0].extensions;
    assert.deepEqual([fields[0].path, details[0].bookId], ["bookId", "b1"]);
  }
});

Deno.test("the failures of a notification's handlers keep all their details", async () => {
  const Lent = notification("Lent", { delivery: "parallel" });
  const handlers = [[loan("b1")], [], [loan("b2")]].map((details) => on(Lent, () => refuse(details)));
  const write = { handle: (_request, { publish }) => publish(Lent, {}).then(() => ok({})) };
  await using app = await startApp({ modules: [alpha({ write, handlers })] });
  assert.deepEqual((await app.call(Alpha.write, {})).failure.details, [loan("b1"), loan("b2")]);
});

Deno.test("the console redacts a detail, and a logged failure shows only its type", async () => {
  const failed = refuse([loan("b1")]);
  await using app = await startWithConsole({ modules: [alpha({ read: { handle: () => failed } })] });
  await app.call(Alpha.read, {});
  const [{ id }] = await app.ask("requests/list");
  const { spans } = await app.ask("requests/get", { id });
  assert.deepEqual(spans[0].failure.details, ['library.v1.OnLoan {"bookId":"b1","cardNumber":"[redacted]"}']);
  for (const format of [formatJson, formatReadable]) {
    const line = format({ time: 0, level: "info", message: "Refused", failure: failed.failure });
    assert.ok(line.includes('"details":[{"@type":"type.googleapis.com/library.v1.OnLoan"}]'), line);
  }
});
