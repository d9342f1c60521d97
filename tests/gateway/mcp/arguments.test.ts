import { equals, fromJson, toJson } from "@bufbuild/protobuf";
import { anyone, ok, upstream } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { registryOf } from "../../../src/gateway/contracts/registry.ts";
import { endpointsOf } from "../../../src/host/composition/plan.ts";
import { EverythingSchema, ShapeService } from "../../gen/shapes/v1/shapes_pb.ts";
import { arbitraryMessage } from "../../support/arbitrary-messages.ts";
import { REVISIONS } from "../../support/mcp-client.ts";
import { callOf, startMcp } from "./rig.ts";

const passed = upstream(ShapeService, { name: "shapes", url: "grpc://x", defaults: { access: anyone, mcp: true } });
const handlers = passed.handlers.map((operation) => {
  const handle = (request) => ok(operation.method.name === "Stamp" ? { value: request.seconds } : request);
  return { ...operation, spec: { ...operation.spec, handle } };
});
const modules = [{ ...passed, handlers }];
const LONG = 'must be a whole number in a string, such as "12"';
const SMALL = "must be a whole number from -2147483648 to 2147483647";

const MISTAKES = [
  [{ ownerID: "x" }, "ownerID UNKNOWN_FIELD is not a field. Did you mean ownerId?"],
  [{ places: [{}, { twon: "x" }] }, "places[1].twon UNKNOWN_FIELD is not a field. Did you mean town?"],
  [{ from: { "zip code": null } }, 'from["zip code"] UNKNOWN_FIELD is not a field. Use one of town, street.'],
  [{ hollow: { a: 1 } }, "hollow.a UNKNOWN_FIELD is not a field. There are none."],
  [{ small: 1.5, yes: "yes" }, `small TYPE ${SMALL}`, "yes TYPE must be true or false"],
  [{ positive: -1 }, "positive TYPE must be a whole number from 0 to 4294967295"],
  [{ inner: { inner: { text: 7 } } }, "inner.inner.text TYPE must be a string"],
  [{ large: 2 ** 60 }, `large TYPE ${LONG}`],
  [{ tallies: ["1", 2 ** 60] }, `tallies[1] TYPE ${LONG}, and not negative`],
  [{ words: "a" }, "words TYPE must be an array"],
  [{ words: [null], places: [null] }, "words[0] TYPE must be a string", "places[0] TYPE must be an object"],
  [{ inner: '{"text":"a"}' }, "inner TYPE must be an object"],
  [{ notes: { a: 1 } }, "notes.a TYPE must be a string"],
  [{ byCount: { a: "" } }, "byCount.a TYPE must be under a key that is a whole number from 0 to 4294967295"],
  [{ legacy: { finish: "oil" } }, "legacy.finish TYPE must be one of OIL, WAX"],
  [{ data: "%" }, "data TYPE must be bytes in a base64 string"],
  [{ moment: "today" }, 'moment TYPE must be a time such as "2030-01-31T09:30:00Z"'],
  [{ level: 1, to: {} }, "to ONEOF cannot be given together with level"],
  [{ ownerId: "a", owner_id: "b" }, "owner_id REPEATED cannot be given together with ownerId"],
];

Deno.test("a tool's arguments and results are Protobuf JSON", async (t) => {
  await using app = await startMcp({ modules });
  for (const revision of REVISIONS) {
    await using client = await app.connect({ revision });
    // From here on the client checks each result against the tool's output schema.
    const { tools } = await client.listTools();

    await t.step(`each mistake is told with its field, in ${revision}`, async () => {
      for (const [args, ...expected] of MISTAKES) {
        const { code, reason, fields, message } = await client.use("mirror", args);
        assert.deepEqual([code, reason], ["INVALID_ARGUMENT", "VALIDATION_FAILED"], JSON.stringify(args));
        assert.deepEqual(fields.map(({ path, code, message }) => `${path} ${code} ${message}`), expected);
        assert.ok(message.includes(`${fields[0].path}: ${fields[0].message}`));
      }
    });

    await t.step(`both spellings, null and no arguments are taken, and defaults written, in ${revision}`, async () => {
      const { value } = await client.use("mirror", { owner_id: "a", large: 5, small: "6", text: null });
      assert.deepEqual([value.ownerId, value.large, value.small, value.text, value.words], ["a", "5", 6, "", []]);
      assert.deepEqual(await client.use("get_hollow"), { code: "OK", value: {} });
    });

    await t.step(`a message that is no JSON object is the member "value", in ${revision}`, async () => {
      assert.deepEqual(tools.find(({ name }) => name === "stamp").inputSchema.required, ["value"]);
      assert.deepEqual((await client.use("stamp", { value: "1970-01-01T00:01:00Z" })).value, { value: "60" });
      assert.deepEqual((await client.use("stamp", { at: 1 })).fields.map(({ path }) => path), ["at", "value"]);
    });

    await t.step(`any message comes back whole, in ${revision}`, async () => {
      const registry = registryOf(endpointsOf(modules));
      await fc.assert(
        fc.asyncProperty(arbitraryMessage(EverythingSchema), async (message) => {
          // JSON cannot write every mask, or an Any of an unknown type.
          for (let at = message; at; at = at.inner) at.mask = at.parcel = undefined;
          const json = toJson(EverythingSchema, message, { registry });
          const outcome = await client.use("mirror", json);
          assert.equal(outcome.code, "OK", outcome.message);
          const read = (json) => fromJson(EverythingSchema, JSON.parse(JSON.stringify(json)), { registry });
          assert.ok(equals(EverythingSchema, read(outcome.value), read(json)));
        }),
        { seed: 19, numRuns: 25 },
      );
    });
  }

  await t.step("what a second pass through JSON would lose is refused", async () => {
    for (const [args, path] of [['{"fine":1e999}', "fine"], ['{"__proto__":{}}', "__proto__"]]) {
      const { result } = await app.post(JSON.stringify(callOf("mirror", "ARGS")).replace('"ARGS"', args));
      assert.equal(JSON.parse(result.content[0].text).fields[0].path, path);
    }
  });
});
