import { createRegistry, toJson } from "@bufbuild/protobuf";
import { anyone, command, ok } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { namedSchemas, requestSchema, responseSchema } from "../../../src/gateway/json-schema/schemas.ts";
import { isJsonObject } from "../../../src/gateway/json-schema/well-known.ts";
import { comments } from "../../gen/comments.ts";
import { file_shapes_legacy_legacy } from "../../gen/shapes/legacy/legacy_pb.ts";
import { EverythingSchema, PlaceSchema, ShapeService } from "../../gen/shapes/v1/shapes_pb.ts";
import { arbitraryMessage } from "../../support/arbitrary-messages.ts";
import { contract } from "../../support/contracts.ts";
import { compile, endpointOf } from "./support.ts";

const endpointFor = (method) => endpointOf(command(method, { access: anyone, handle: () => ok({}) }));
const endpoints = ShapeService.methods.filter(({ methodKind }) => methodKind === "unary").map(endpointFor);
const [mirror] = endpoints;
const named = (list = endpoints, options) => namedSchemas(list, { comments, refPrefix: "#/$defs/", ...options });

Deno.test("any message fits its schemas, as an answer and as a request, named or in place", async () => {
  const schemas = named();
  const [answer, request] = [schemas.response(EverythingSchema), schemas.request(mirror)];
  const $defs = schemas.definitions();
  const answers = [{ ...answer, $defs }, responseSchema(EverythingSchema, { comments })].map(compile);
  const requests = [{ ...request, $defs }, requestSchema(mirror, { comments })].map(compile);
  const registry = createRegistry(PlaceSchema, file_shapes_legacy_legacy);
  await fc.assert(
    fc.property(arbitraryMessage(EverythingSchema, { packed: [PlaceSchema], registry }), (message) => {
      // JSON has no form for a type that is not known, or for the path "line_2".
      for (let each = message; each; each = each.inner) {
        if (/unknown/.test(each.parcel?.typeUrl)) delete each.parcel;
        if (each.mask?.paths.includes("line_2")) delete each.mask;
      }
      const [whole, short] = [true, false].map((alwaysEmitImplicit) =>
        toJson(EverythingSchema, message, { registry, alwaysEmitImplicit })
      );
      for (const fits of [...answers, ...requests]) assert.ok(fits(whole), JSON.stringify(fits.errors));
      for (const fits of requests) assert.ok(fits(short), JSON.stringify(fits.errors));
    }),
    { seed: 19, numRuns: 200 },
  );
});

Deno.test("a request's schema tells values of each type from others", () => {
  const fits = compile(requestSchema(mirror, { comments }));
  const rows = {
    small: [-1, 1.5, 2 ** 31],
    positive: [2 ** 32 - 1, -1],
    large: [-5, "1.5", true],
    huge: ["18446744073709551615", "-1", -1],
    fine: ["-Infinity", "many"],
    grain: ["GRAIN_ALONG", "LONG"],
    grains: [["true"], [true]],
    byNumber: [{ "-1": {} }, { a: {} }, { 1: { town: 1 } }],
    byFlag: [{ true: "GRAIN_END" }, { yes: "GRAIN_END" }],
    moment: ["2030-01-31T12:00:00+02:00", "2030-01-31"],
    span: ["-1.5s", "PT1S"],
    document: [{ a: [null] }, []],
    tally: [1, { value: 1 }],
    tallies: [["1", 2], [{ value: "1" }]],
    mask: ["a,b.c", { paths: [] }],
    inner: [{ inner: { level: 1 } }, { inner: { level: 1, from: {} } }, { from: {}, to: {}, level: 0 }],
    legacy: [{ label: "", part: { maker: "a" } }, {}, { label: "", part: { maker: 1 } }],
    modern: [{ needed: "" }, { tracked: 1 }],
  };
  for (const [name, [good, ...bad]] of Object.entries(rows)) {
    assert.ok(fits({ [name]: good }), name);
    for (const value of bad) assert.ok(!fits({ [name]: value }), `${name}: ${JSON.stringify(value)}`);
  }
});

Deno.test("definitions have comments, defaults and deprecation, and answers promise the fields without presence", () => {
  const schemas = named();
  schemas.response(EverythingSchema);
  schemas.request(mirror);
  const all = schemas.definitions();
  assert.deepEqual(all.Place, {
    type: "object",
    description: "Somewhere on a map.",
    properties: { town: { description: "Its postal name.", type: "string" }, street: { type: "string" } },
    required: ["town", "street"],
  });
  assert.match(all.Grain.description, /- `GRAIN_LONG`: Along the board\.\n- `GRAIN_END`: Deprecated\./);
  assert.equal(all.Everything.properties.retired.deprecated, true);
  assert.equal(all.Everything.properties.large.type, "string");
  assert.deepEqual(all.Modern.required, ["untracked", "needed"]);
  assert.deepEqual(all["v1.Profile"].required, ["id", "title", "staff"]);
  assert.deepEqual([all.LegacyInput.properties.width.default, all.LegacyInput.properties.finish.default], [7, "WAX"]);
});

Deno.test("names are short, differ, and do not depend on the order of the operations", () => {
  const namesOf = (list) => {
    const schemas = named(list, { reserved: ["Query"] });
    for (const endpoint of list) schemas.request(endpoint), schemas.response(endpoint.method.output);
    return Object.keys(schemas.definitions());
  };
  const names = namesOf(endpoints);
  assert.deepEqual(namesOf(endpoints.toReversed()), names);
  for (const name of ["Place", "twin.Profile", "v1.Profile", "v1.Query", "Everything.Input", "EverythingInput"]) {
    assert.ok(names.includes(name), name);
  }
});

Deno.test("a schema that stands alone has references only to recursive types, and to large ones that repeat", () => {
  const request = requestSchema(mirror, { comments });
  assert.equal(request.type, "object");
  assert.deepEqual(Object.keys(request.$defs), ["EverythingInput"]);
  assert.equal(request.properties.places.items.properties.town.type, "string");

  const doubling = Array.from({ length: 40 }, (_, at) => [`M${at}`, `M${at + 1} a = 1; M${at + 1} b = 2`]);
  const { place } = contract({
    Request: "M0 a = 1",
    Response: "M0 a = 1",
    ...Object.fromEntries(doubling),
    M40: "bool a = 1",
  });
  const large = requestSchema(endpointFor(place), { comments });
  assert.ok(JSON.stringify(large).length < 100_000);
  let last = large;
  for (let depth = 0; depth < 42; depth++) last = (large.$defs[last.$ref?.split("/").at(-1)] ?? last).properties.a;
  assert.deepEqual(last, { type: "boolean" });

  assert.deepEqual([ShapeService.method.stamp, ShapeService.method.getHollow].map(({ input }) => isJsonObject(input)), [
    false,
    true,
  ]);
});

Deno.test("an answer that stands alone may have a value of an enum that is newer than the contract", () => {
  const { properties } = responseSchema(EverythingSchema, { comments });
  assert.ok(compile(properties.grain)(99));
  assert.ok(!compile(properties.legacy.properties.finish)(99));
});
