import { create, createFileRegistry } from "@bufbuild/protobuf";
import { FieldDescriptorProto_Type as Type, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { anyone, defineModule, ok, query, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { validate } from "../../../../src/mediator/features/validation/validator.ts";
import { quantitiesOf } from "../../../../src/modules/catalog/domain.ts";
import { Library } from "../../../gen/library/v1/library_pb.ts";
import { startApp } from "../../../support/apps.ts";
import { startLibrary } from "../../../support/library-server.ts";
import { Shapes, startShapes } from "../shapes.ts";

const NAMES = ["ordinary", "prototype", ...Object.getOwnPropertyNames(Object.prototype), "__proto__"];
const reasonOf = ({ errors }) => errors?.[0].extensions.reason ?? errors?.[0].extensions.code ?? "OK";

/** The third request can take the direct path. */
async function everyPath(app, text, variables) {
  const results = [];
  for (let run = 0; run < 3; run++) {
    const result = await app.graphql(text, { variables });
    results.push(result.errors ? reasonOf(result) : JSON.stringify(result.data));
  }
  assert.deepEqual(results, Array(3).fill(results[0]), text.slice(0, 200));
  return results[0];
}

Deno.test("a page size counts the same under any variable's name", async () => {
  using library = await startLibrary();
  const defaults = { access: anyone, graphql: true };
  const modules = [upstream(Library, { name: "library", url: library.url, defaults })];
  await using app = await startApp({ modules }, { env: { TENON_GRAPHQL_MAX_COST: "150" } });
  for (const name of NAMES) {
    const text = `query ($${name}: Int = 100) { listBooks(first: $${name}) { nodes { id title } } }`;
    assert.match(await everyPath(app, text, { [name]: 1 }), /"nodes":\[\{[^{]*\]/, name);
    assert.equal(await everyPath(app, text, {}), "QUERY_TOO_COSTLY", name);
  }
});

Deno.test("a client's names", async (t) => {
  await using app = await startShapes();

  await t.step("of variables, aliases, fragments and operations mean nothing", async () => {
    for (const name of NAMES) {
      const text = `query ${name}($${name}: String) { ${name}: peek(text: $${name}) { ...${name} } }
        fragment ${name} on Everything { ${name}: text }`;
      assert.equal(await everyPath(app, text, {}), `{"${name}":{"${name}":""}}`);
      assert.equal(await everyPath(app, text, { [name]: "x" }), `{"${name}":{"${name}":"x"}}`);
      const json = `query ($${name}: JSON = 1) { peek(document: { ${name}: $${name} }) { document } }`;
      assert.equal(await everyPath(app, json, {}), `{"peek":{"document":{"${name}":1}}}`);
      const unknown = "query ($p: PlaceInput) { peek(from: $p) { text } }";
      assert.equal(await everyPath(app, unknown, { p: { [name]: "x" } }), "INVALID_ARGUMENT");
    }
  });

  await t.step("do not hide a default from the count of values", async () => {
    for (const name of ["ordinary", "valueOf", "__proto__"]) {
      const text = `query ($${name}: String! = "${"x".repeat(100_000)}") {
        peek(words: [${`$${name} `.repeat(50)}]) { small } }`;
      assert.equal(await everyPath(app, text, { [name]: "x" }), '{"peek":{"small":0}}');
      assert.equal(await everyPath(app, text, {}), "TOO_MANY_VALUES");
    }
  });

  await t.step("of products add up", () => {
    for (const productId of NAMES) {
      const line = { productId, quantity: 2 };
      assert.deepEqual(Object.entries(quantitiesOf([line, line])), [[productId, 4]]);
    }
  });
});

Deno.test("a validator checks and keeps every key of a map", async () => {
  const text = v.pipe(v.string(), v.trim(), v.nonEmpty());
  const notes = () => v.pipe(v.record(v.string(), text), v.maxEntries(5));
  for (
    const input of [
      v.object({ notes: notes() }),
      v.object({ notes: v.optional(v.lazy(notes)) }),
      v.objectAsync({ notes: v.recordAsync(v.string(), text) }),
    ]
  ) {
    const check = (notes) => validate(input, Shapes.peek.input, { notes });
    for (const name of NAMES) {
      assert.deepEqual(Object.entries((await check({ [name]: " x " })).value.notes), [[name, "x"]]);
      assert.deepEqual((await check({ [name]: " " })).failure.fields.map(({ path }) => path), [`notes.${name}`]);
    }
    const { failure } = await check({ ["k".repeat(1e6)]: " " });
    assert.equal(failure.fields[0].path, `notes["${"k".repeat(256)}…"]`);
  }
});

/** A service whose method, fields and enum value all have this name. */
function serviceNamed(name) {
  const field = (name, number, type, more) => ({ name, jsonName: name, number, type, label: 1, ...more });
  const optional = { proto3Optional: true, oneofIndex: 0 };
  const file = create(FileDescriptorProtoSchema, {
    name: "odd/v1/odd.proto",
    package: "odd.v1",
    syntax: "proto3",
    enumType: [{ name: "Kind", value: [{ name: "NONE", number: 0 }, { name, number: 1 }] }],
    messageType: [
      { name: "Part", field: [field(name, 1, Type.STRING, optional)], oneofDecl: [{ name: "_optional" }] },
      {
        name: "Whole",
        field: [
          field(name, 1, Type.STRING),
          field("parts", 2, Type.MESSAGE, { typeName: ".odd.v1.Part", label: 3 }),
          field("kind", 3, Type.ENUM, { typeName: ".odd.v1.Kind" }),
        ],
      },
    ],
    service: [{ name: "OddService", method: [{ name, inputType: ".odd.v1.Whole", outputType: ".odd.v1.Whole" }] }],
  });
  return createFileRegistry(file, () => undefined).getService("odd.v1.OddService");
}

for (const name of ["ordinary", "constructor", "valueOf", "hasOwnProperty", "toLocaleString"]) {
  Deno.test(`a contract may name its methods, fields and enum values ${name}`, async () => {
    const [method] = serviceNamed(name).methods;
    const { localName } = method.input.fields[0];
    const input = v.object({ parts: v.array(v.object({ [localName]: v.optional(v.string()) })) });
    const handlers = [query(method, { access: anyone, graphql: true, input, handle: (request) => ok(request) })];
    await using app = await startApp({ modules: [defineModule({ name: "odd", handlers })] });

    const text = `query ($p: [PartInput!]) { ${name}(parts: $p, kind: ${name}) { ${name} kind parts { ${name} } } }`;
    const parts = [{}, { [name]: "x" }];
    assert.equal(
      await everyPath(app, text, { p: parts }),
      JSON.stringify({ [name]: { [name]: "", kind: name, parts: [{ [name]: null }, parts[1]] } }),
    );
    const body = JSON.stringify({ parts, kind: name });
    const init = { method: "POST", headers: { "content-type": "application/json" }, body };
    const response = await app.fetch(new Request(`http://localhost/odd.v1.OddService/${name}`, init));
    assert.equal(await response.text(), body);
  });

  Deno.test(`an unset field named ${name} is undefined without a validator`, async () => {
    const [method] = serviceNamed(name).methods;
    const { localName } = method.input.fields[0];
    const seen = [];
    const handle = (request) => (seen.push(request.parts.map((part) => part[localName])), ok(request));
    const handlers = [query(method, { access: anyone, graphql: true, handle })];
    await using app = await startApp({ modules: [defineModule({ name: "odd", handlers })] });

    const { value } = await app.call(method, { parts: [{}, { [localName]: "x" }] });
    assert.equal(value.parts[0][localName], undefined);
    await everyPath(app, `{ ${name}(parts: [{}, { ${name}: "x" }]) { kind } }`);
    const body = JSON.stringify({ parts: [{}, { [name]: "x" }] });
    const init = { method: "POST", headers: { "content-type": "application/json" }, body };
    await (await app.fetch(new Request(`http://localhost/odd.v1.OddService/${name}`, init))).text();
    assert.deepEqual(seen, Array(5).fill([undefined, "x"]));
  });
}
