import { fromJson } from "@bufbuild/protobuf";
import { ValueSchema } from "@bufbuild/protobuf/wkt";
import { coded, ok, textLine } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { validate } from "../../../src/mediator/features/validation/validator.ts";
import { startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { NO } from "../fixtures.ts";

async function check(options, request) {
  await using app = await startApp({ modules: [alpha({ write: options })] });
  return await app.call(Alpha.write, request);
}
const violations = ({ failure }) => failure.fields.map(({ path, code, message }) => `${path} ${code} ${message}`);
const Item = v.object({ name: textLine({ max: 3 }), quantity: v.pipe(v.number(), v.minValue(1)) });

Deno.test("the handler gets normalized fields, and the others as they came", async () => {
  const input = v.object({ text: v.pipe(v.string(), v.trim(), v.toLowerCase()), items: v.array(Item) });
  const response = valueOf(
    await check({ input }, { text: " A ", number: 4, items: [{ name: " e\u0301 ", quantity: 1 }] }),
  );
  assert.deepEqual([response.text, response.number, response.items[0].name], ["a", 4, "\u00e9"]);
});

Deno.test("a nested object keeps the fields that its schema does not mention only if it is loose", async () => {
  for (const [object, quantity] of [[v.object, 0], [v.looseObject, 2]]) {
    const input = v.object({ items: v.array(object({ name: v.string() })) });
    assert.equal(valueOf(await check({ input }, { items: [{ quantity: 2 }] })).items[0].quantity, quantity);
  }
});

Deno.test("every violated field is listed with its path, a code and a message", async () => {
  const input = v.object({
    text: v.pipe(v.string(), v.email()),
    number: v.pipe(v.number(), v.multipleOf(2, coded("EVEN", "must be even"))),
    items: v.pipe(v.array(Item), v.maxLength(2, "two at most")),
  });
  const items = [{ name: "😀😀😀", quantity: 1 }, { name: "four", quantity: 1 }, { name: " " }];
  const result = await check({ input }, { text: "x", number: 1, items });
  assert.deepEqual(violations(result), [
    "text EMAIL must be an email address",
    "number EVEN must be even",
    "items[1].name MAX_LENGTH must have at most 3 characters",
    "items[2].name MIN_LENGTH must not be empty",
    "items[2].quantity MIN_VALUE must be at least 1",
    "items MAX_LENGTH two at most",
  ]);
  assert.deepEqual([result.failure.code, result.failure.reason], ["INVALID_ARGUMENT", "VALIDATION_FAILED"]);
  assert.match(result.failure.message, /and 3 more$/);
});

Deno.test("conditional and cross-field rules report on the field they name, or on the request", async () => {
  const input = v.pipe(
    v.object({ text: v.string(), number: v.number(), pin: v.string() }),
    v.forward(v.check(({ number, pin }) => number < 100 || pin !== "", coded("PIN", "is needed from 100")), ["pin"]),
    v.check(({ text, number }) => text !== String(number)),
  );
  assert.deepEqual(violations(await check({ input }, { number: 100, text: "100" })), [
    "pin PIN is needed from 100",
    " CHECK is not valid",
  ]);
  valueOf(await check({ input }, { number: 99 }));
});

Deno.test("an asynchronous schema is awaited", async () => {
  const free = v.checkAsync((text) => Promise.resolve(text !== "taken"), coded("TAKEN", "is taken"));
  const input = v.objectAsync({ text: v.pipeAsync(v.string(), v.trim(), free) });
  assert.deepEqual(violations(await check({ input }, { text: " taken" })), ["text TAKEN is taken"]);
  assert.equal(valueOf(await check({ input }, { text: " free" })).text, "free");
});

Deno.test("validate refuses with violations or a failure, and anything else lets the request pass unchanged", async () => {
  const verdict = (answer) => check({ validate: () => Promise.resolve(answer) }, { text: "mine" });
  assert.deepEqual(violations(await verdict([{ path: "text", code: "TAKEN", message: "is taken" }])), [
    "text TAKEN is taken",
  ]);
  assert.deepEqual(await verdict(NO), NO);
  for (const answer of [undefined, [], ok({ text: "other" })]) {
    assert.equal(valueOf(await verdict(answer)).text, "mine");
  }
});

Deno.test("default messages never quote the value, and no message quotes a secret", async () => {
  const input = v.object({
    text: v.picklist(["a"]),
    pin: v.pipe(v.string(), v.digits((issue) => `${issue.input} is no number`)),
  });
  const result = await check({ input }, { text: "private", pin: "hunter2" });
  assert.equal(result.failure.fields.length, 2);
  assert.doesNotMatch(JSON.stringify(result), /private|hunter2/);
});

Deno.test("a failure lists at most 200 violations", async () => {
  const { failure } = await check({ input: v.object({ items: v.array(Item) }) }, {
    items: Array(300).fill({ name: "a" }),
  });
  assert.equal(failure.fields.length, 200);
  assert.match(failure.message, /and 297 more$/);
});

Deno.test("a line of text holds no line break or control character", () => {
  for (const inner of ["\n", "\0", "\u0085", "\u2028", "\u2029"]) assert.ok(!v.is(textLine({ max: 9 }), `a${inner}b`));
  assert.ok(v.is(textLine({ max: 9 }), "李 👩‍🔧"));
});

Deno.test("a validate that answers with something else than violations lets nothing through", async () => {
  for (const verdict of [false, { path: "text", code: "TAKEN", message: "is in use" }]) {
    assert.equal((await check({ validate: () => verdict }, {})).failure?.code, "INTERNAL");
  }
  for (const verdict of [undefined, [], ok()]) assert.ok((await check({ validate: () => verdict }, {})).ok);
});

Deno.test("a violation inside a oneof names the member that was sent", () => {
  const Text = v.object({ kind: v.object({ value: v.pipe(v.string(), v.nonEmpty()) }) });
  const List = v.object({ kind: v.object({ value: v.object({ values: v.array(Text) }) }) });
  const paths = (schema, json) =>
    validate(schema, ValueSchema, fromJson(ValueSchema, json)).failure.fields.map(({ path }) => path);
  assert.deepEqual(paths(Text, ""), ["stringValue"]);
  assert.deepEqual(paths(List, ["a", ""]), ["listValue.values[1].stringValue"]);
  const Struct = v.object({ kind: v.object({ value: v.object({ fields: v.record(v.string(), Text) }) }) });
  assert.deepEqual(paths(Struct, { kind: "" }), ["structValue.fields.kind.stringValue"]);
  assert.deepEqual(paths(v.object({ kind: v.object({ case: v.literal("boolValue") }) }), ""), ["kind.case"]);
});
