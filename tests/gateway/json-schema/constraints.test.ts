import { fromJson, ScalarType } from "@bufbuild/protobuf";
import { createValidator } from "@bufbuild/protovalidate";
import { adapt, anyone, command, defineModule, idType, ok, query, textLine, upstream } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import * as v from "valibot";
import { namedSchemas, requestSchema } from "../../../src/gateway/json-schema/schemas.ts";
import { buildMessage } from "../../../src/mediator/values/messages.ts";
import { startApp } from "../../support/apps.ts";
import { compile, endpointOf, loadForms } from "./support.ts";

const ID = "form_01k2c8aaaaaaaaaaaaaaaaaaaa";
const TEXTS = [
  "",
  " ",
  "a",
  "A",
  "ab",
  "aa",
  " abc ",
  "aaaaa",
  "a.c",
  "a._",
  "a.1",
  "x-1",
  "e\u0301e\u0301e\u0301",
  "😀😀😀",
]
  .concat("usd", " USD", "USD", "123", "a@example.com", ID, ` ${ID.toUpperCase()}\n`);
const SAMPLES = {
  [ScalarType.STRING]: TEXTS,
  [ScalarType.INT32]: [-1, 0, 1, 2, 3, 5, 6, 10, 11, 500],
  [ScalarType.INT64]: ["-1", "0", 0, "1", 5, "5", 1001, "9007199254740993"],
  [ScalarType.DOUBLE]: [-1, 0, 0.5, 1, "NaN", "Infinity", "-Infinity"],
  [ScalarType.FLOAT]: [0, 0.1, Math.fround(0.1), 1, 2, "NaN", "Infinity"],
  [ScalarType.BOOL]: [true, false],
  [ScalarType.BYTES]: ["", "AQ==", "AQI", "AQI=", "AQID", "AQIDBA=="],
};

/** Values around the limits of the rules below, and `undefined` for a field that is left out. */
function samplesOf(field, depth = 0) {
  const { message } = field;
  const one = field.enum?.values.map(({ name }) => name) ?? SAMPLES[field.scalar] ??
    (message.name.endsWith("Value") ? samplesOf(message.fields[0]).slice(1) : depth > 0 ? [] : [
      {},
      ...message.fields.flatMap((inner) =>
        samplesOf(inner, 1).map((value) => ({ code: "a", count: 1, [inner.jsonName]: value }))
      ),
    ]);
  const sizes = [0, 2, 3].map((length) =>
    Array.from({ length }, (_, at) => message ? { code: "a", count: 1 } : `k${at}`)
  );
  if (field.fieldKind === "list") return [undefined, ...sizes, ...one.flatMap((value) => [[value], [value, value]])];
  if (field.fieldKind !== "map") return [undefined, ...one];
  const maps = sizes.map((keys) => Object.fromEntries(keys.map((key) => [key, 1])));
  return [undefined, ...maps, ...one.map((a) => ({ a })), ...TEXTS.map((key) => ({ [key]: 1 }))];
}

const LIMITS =
  /^(required|enum|pattern|not|(min|max)(imum|Length|Items|Properties)|exclusive\w+|multipleOf|uniqueItems)$/;

/** The places of the keywords that state a limit, as Ajv names them in errors. */
function limitsIn(schema, path = "#") {
  return Object.entries(schema).flatMap(([name, value]) => {
    if (LIMITS.test(name) || (name === "format" && !/^(int|float|double)/.test(value))) return [`${path}/${name}`];
    const inner = typeof value === "object" && name !== "if" && name !== "$defs";
    return inner ? limitsIn(value, `${path}/${encodeURIComponent(name)}`) : [];
  });
}

/**
 * Changes fields of a good request. Whatever the server accepts, the schema must, and it must refuse what the server
 * refuses, except over the fields in `unstated`. Each limit in it must refuse something.
 */
async function compare(schema, desc, good, accepts, { unstated = [], plain = /^$/ } = {}) {
  const fits = compile(schema);
  const changes = desc.fields.flatMap((field) => samplesOf(field).map((value) => ({ [field.jsonName]: value })));
  const idle = new Set(limitsIn(schema).filter((path) => !plain.test(path)));
  const judge = async (...changed) => {
    const request = JSON.parse(JSON.stringify(Object.assign({}, good, ...changed)));
    const accepted = await accepts(request);
    assert.ok(fits(request) || !accepted, `${JSON.stringify(changed)} is refused: ${JSON.stringify(fits.errors)}`);
    for (const { schemaPath } of fits.errors ?? []) idle.delete(schemaPath);
    return { accepted, fitted: !fits.errors };
  };
  assert.ok((await judge()).accepted);
  const harmless = [];
  const missed = new Set();
  for (const change of changes) {
    const { accepted, fitted } = await judge(change);
    if (accepted) harmless.push(change);
    else if (fitted) missed.add(Object.keys(change)[0]);
  }
  assert.deepEqual([...missed], unstated);
  assert.deepEqual([...idle], []);
  const several = fc.array(fc.constantFrom(...harmless), { minLength: 2, maxLength: 8 });
  await fc.assert(fc.asyncProperty(several, async (all) => void await judge(...all)), { seed: 19, numRuns: 100 });
}

const Line = v.object({
  code: v.pipe(v.string(), v.nonEmpty()),
  count: v.pipe(v.number(), v.minValue(1), v.maxValue(10)),
});
const Form = v.object({
  title: textLine({ max: 3 }),
  id: idType("form").schema,
  code: v.nullish(v.pipe(v.string(), v.minLength(2), v.maxLength(3), v.regex(/^[a-z\-]+$/), v.startsWith("a"))),
  currency: v.pipe(v.string(), v.trim(), v.toUpperCase(), v.values(["", "USD"])),
  contact: v.union([v.literal(""), v.pipe(v.string(), v.email())]),
  hashed: v.pipe(v.string(), v.maxLength(5), v.transform((text) => text.slice(0, 1)), v.maxLength(1)),
  checked: v.pipe(v.string(), v.check((text) => text !== "")),
  lenient: v.fallback(v.pipe(v.string(), v.minLength(9)), "none"),
  count: v.pipe(v.number(), v.gtValue(0), v.ltValue(11), v.multipleOf(2), v.notValue(6)),
  cents: v.pipe(v.bigint(), v.minValue(1n), v.maxValue(1000n)),
  share: v.pipe(v.number(), v.minValue(0)),
  tone: v.picklist([1, 2]),
  agreed: v.literal(true),
  key: v.pipe(v.instance(Uint8Array), v.maxLength(3)),
  lines: v.pipe(v.array(Line), v.minLength(1), v.maxLength(2)),
  scores: v.pipe(v.record(v.pipe(v.string(), v.maxLength(3)), v.pipe(v.number(), v.maxValue(5))), v.maxEntries(2)),
  first: Line,
  limit: v.optional(v.pipe(v.number(), v.maxValue(5)), 3),
  pay: v.variant("case", [
    v.object({ case: v.literal("card"), value: v.pipe(v.string(), v.digits()) }),
    v.object({ case: v.literal("voucher"), value: Line }),
  ]),
  next: v.optional(v.lazy(() => Form)),
  slug: v.pipe(v.string(), v.regex(/^[a-z]*$/i)),
});
const line = { code: "a", count: 1 };
const goodForm = {
  title: "a",
  id: ID,
  checked: "a",
  count: 2,
  cents: "1",
  tone: "TONE_WARM",
  "I agree": true,
  lines: [line],
  first: line,
  card: "1",
};

Deno.test("constraints in JSON Schema", async (t) => {
  const { v1, v2, oldRules, comments } = await loadForms();
  const operation = (name, options) => command(v2.method[name], { access: anyone, handle: () => ok({}), ...options });
  const submit = operation("submit", { input: Form });
  const oldSubmit = adapt(v1.method.submit, {
    to: submit,
    request: ({ title, id, count, cents, lines, first }) => ({
      ...fromJson(v2.method.submit.input, goodForm),
      ...{ title, lines, id: id || ID, count: count * 2, cents: BigInt(cents.length + 1), first: first ?? line },
    }),
  });
  const others = v2.methods.slice(1).map(({ localName }) => operation(localName));
  await using app = await startApp({
    modules: [defineModule({ name: "forms", handlers: [submit, oldSubmit, ...others] })],
  });
  const serverAccepts = ({ method }) => async (request) => {
    const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(request) };
    const response = await app.fetch(new Request(`http://localhost/${method.parent.typeName}/${method.name}`, init));
    assert.ok([200, 400].includes(response.status), await response.text());
    return response.ok;
  };
  const schemaOf = (operation, options) => requestSchema(endpointOf(operation), { comments, ...options });
  const named = (operations, options) => {
    const endpoints = operations.map(endpointOf);
    return [namedSchemas(endpoints, { comments, refPrefix: "", ...options }), ...endpoints];
  };

  await t.step(
    "a validator's schema takes what the pipeline takes, and refuses the rest where it can say so",
    async () => {
      await compare(schemaOf(submit), submit.method.input, goodForm, serverAccepts(submit), {
        // Text that tidying changes, an emoji counted twice, a check, a large number in a string, a member that is
        // left out, recursion, a flag.
        unstated: ["title", "currency", "hashed", "checked", "cents", "scores", "later", "next", "slug"],
        plain: /\/next\//,
      });
    },
  );

  await t.step("a field is required if its zero value or its absence is refused", () => {
    const { required, properties } = schemaOf(submit);
    assert.deepEqual(required, ["title", "id", "checked", "count", "cents", "tone", "I agree", "lines", "first"]);
    assert.equal(properties.limit.default, 3);
    assert.equal(properties.later, undefined);
    assert.equal(properties.title.description, "One line. At most 3 characters.");
    assert.equal(properties.cents.description, "At least 1. At most 1000.");
  });

  await t.step("an asynchronous rule is not run, and an upstream's validator is read", () => {
    const title = v.pipeAsync(v.string(), v.minLength(2), v.checkAsync(() => assert.fail("was run")));
    const input = v.objectAsync({ title, first: v.objectAsync({}), code: v.optionalAsync(title) });
    const module = upstream(v2, { name: "forms", defaults: { access: anyone }, methods: { submit: { input } } });
    assert.deepEqual(schemaOf(module.handlers[0]).required, ["title", "first"]);
  });

  await t.step("an old version keeps the constraints of the fields that its adapter passes on", async () => {
    const schema = schemaOf(oldSubmit);
    assert.deepEqual(schema.required, ["title", "lines"]);
    await compare(schema, oldSubmit.method.input, { title: "a", count: 1, lines: [line] }, serverAccepts(oldSubmit), {
      unstated: ["title", "count"],
    });
  });

  await t.step("the contract's rules agree with protovalidate", async () => {
    const { input } = v2.method.rule;
    const validator = createValidator();
    const accepts = (request) => {
      if ("post" in request && "locker" in request) return false;
      const message = buildMessage(input, fromJson(input, request, { ignoreUnknownFields: true }));
      const { kind, error } = validator.validate(input, message);
      assert.notEqual(kind, "error", error);
      return kind === "valid";
    };
    const good = { name: "aa", given: 1, share: 1, tone: "TONE_WARM", part: { code: "a" }, phone: "12", post: "" };
    await compare(schemaOf(operation("rule"), { enforcesRules: () => true }), input, good, accepts, {
      // A flag, the last bytes of base64, and a choice among fields without presence.
      unstated: ["loud", "key", "phone", "fax"],
      plain: /large\/pattern/,
    });
  });

  await t.step("the contract's rules are stated only where they hold", () => {
    const passedOn = upstream(v2, { name: "forms", defaults: { access: anyone } }).handlers[1];
    assert.equal(schemaOf(operation("rule")).required, undefined);
    assert.deepEqual(schemaOf(passedOn).required, ["name", "given", "share", "tone", "part"]);
    const [schemas, own, other] = named([operation("rule"), passedOn]);
    const parts = [own, other].map((each) => schemas.request(each).properties.part.$ref);
    assert.deepEqual(parts.map((name) => schemas.definitions()[name].required), [undefined, ["code"]]);
  });

  await t.step("rules hold for an old version too, and require nothing of an update with a mask", () => {
    const enforced = { enforcesRules: () => true };
    const { required, properties } = schemaOf(adapt(oldRules.method.rule, { to: operation("rule") }), enforced);
    assert.deepEqual([required, properties.name.maxLength, properties.part.required], [["name", "part"], 4, ["code"]]);
    const books = ["createBook", "updateBook"].map((name) => schemaOf(operation(name), enforced).properties.book);
    assert.deepEqual(books.map(({ required }) => required), [["title", "isbn"], undefined]);
  });

  await t.step("field behaviors shape requests and answers, and an update with a mask may be partial", () => {
    const [schemas, create, update] = named(["createBook", "updateBook", "listBooks"].map((name) => operation(name)));
    const books = [create, update].map((each) => schemas.request(each).properties.book.$ref);
    assert.deepEqual(books, ["Book-Input", "BookPatch"]);
    schemas.response(v2.method.listBooks.output);
    const { Book, BookPatch, BookInput, "Book-Input": sent } = schemas.definitions();
    assert.equal(Book.description, "A bound text.");
    assert.deepEqual([Object.keys(Book.properties), Book.properties.name.readOnly], [
      ["name", "title", "reads", "isbn"],
      true,
    ]);
    assert.deepEqual([Object.keys(sent.properties), sent.required], [["title", "secret", "isbn"], ["title"]]);
    assert.deepEqual([Object.keys(BookPatch.properties), BookPatch.required], [
      ["name", "title", "secret", "isbn"],
      undefined,
    ]);
    assert.deepEqual(Object.keys(BookInput.properties), ["book"]);
  });

  await t.step("a request can be split into parameters and a body", () => {
    const [schemas, form] = named([submit]);
    const { id, first, voucher, card } = form.method.input.field;
    const { code, count } = first.message.field;
    const rest = schemas.request(form, { without: [[id], [card], [first, code]] });
    assert.ok(!rest.properties.id && !rest.required.includes("id") && !/required/.test(rest.description));
    assert.deepEqual(rest.properties.first.required, ["count"]);
    assert.ok(!schemas.request(form, { without: [[first, code], [first, count]] }).required.includes("first"));
    const body = schemas.request(form, { field: [first], without: [[id], [first, count]] });
    assert.deepEqual([body.properties, body.required], [{ code: { type: "string", minLength: 1 } }, ["code"]]);
    assert.deepEqual(schemas.parameter(form, [first, count]), {
      schema: { type: "integer", format: "int32", minimum: 1, maximum: 10 },
      required: true,
    });
    assert.equal(schemas.parameter(form, [voucher, count]).required, false);
  });

  await t.step("a page's size has a default, and no maximum, since a larger one is cut", () => {
    const paging = { by: ["name"], defaultSize: 5, maxSize: 50 };
    const { pageSize } = schemaOf(query(v2.method.listBooks, {
      access: anyone,
      paging,
      handle: () => ok({}),
    })).properties;
    const description = "A page has at most 50 items.";
    assert.deepEqual(pageSize, { type: "integer", format: "int32", minimum: 0, default: 5, description });
  });
});
