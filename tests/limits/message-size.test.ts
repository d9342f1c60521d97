import { createRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { checkBinary, checkJson } from "../../src/gateway/intake/body/message-size.ts";
import { file_shapes_legacy_legacy } from "../gen/shapes/legacy/legacy_pb.ts";
import { EverythingSchema } from "../gen/shapes/v1/shapes_pb.ts";
import { arbitraryMessage } from "../support/arbitrary-messages.ts";

const reasonOf = (refused) => refused?.failure.reason;
const inside = (value) => typeof value === "object" && value !== null ? Object.values(value) : undefined;
const valuesIn = (value) => inside(value)?.reduce((sum, inner) => sum + 1 + valuesIn(inner), 0) ?? 0;
const depthOf = (value) => inside(value) ? 1 + Math.max(0, ...inside(value).map(depthOf)) : 0;

Deno.test("JSON is refused exactly when it has a value or a level too many", () => {
  const property = fc.property(fc.array(fc.jsonValue(), { minLength: 1 }), fc.nat(2), (value, indent) => {
    const bytes = new TextEncoder().encode(JSON.stringify(value, null, indent));
    const [values, nesting] = [valuesIn(value), depthOf(value)];
    assert.deepEqual(
      [{ values, nesting }, { values: values - 1, nesting }, { values, nesting: nesting - 1 }]
        .map((limits) => reasonOf(checkJson(bytes, limits))),
      [undefined, "TOO_MANY_VALUES", "REQUEST_TOO_DEEP"],
    );
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

Deno.test("what the binary decoder accepts is counted in full and passes, also after damage", () => {
  const messages = arbitraryMessage(EverythingSchema, {
    depth: 1,
    registry: createRegistry(file_shapes_legacy_legacy),
  });
  let decoded = 0;
  const damages = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 20, maxLength: 20 });
  const property = fc.property(messages, damages, (original, damages) => {
    for (const [at, byte] of [[], ...damages]) {
      const bytes = toBinary(EverythingSchema, original);
      if (at !== undefined) bytes[at % bytes.length] = byte;
      const refused = checkBinary(EverythingSchema, bytes, { values: Infinity, nesting: 100 });
      let message;
      try {
        message = fromBinary(EverythingSchema, bytes);
      } catch {
        continue;
      }
      decoded++;
      assert.equal(refused, undefined);
      const listed = Object.values(message).filter(Array.isArray).flat().length;
      if (listed === 0) continue;
      const limits = { values: listed - 1, nesting: 100 };
      assert.equal(reasonOf(checkBinary(EverythingSchema, bytes, limits)), "TOO_MANY_VALUES");
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
  assert.ok(decoded > 200);
});
