import { create, createRegistry, toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { getNamedType, isObjectType } from "graphql";
import assert from "node:assert/strict";
import { file_shapes_legacy_legacy } from "../../../gen/shapes/legacy/legacy_pb.ts";
import { EverythingSchema, PlaceSchema } from "../../../gen/shapes/v1/shapes_pb.ts";
import { arbitraryMessage } from "../../../support/arbitrary-messages.ts";
import { schemaOf, startShapes } from "../shapes.ts";

function selectAll(type, depth) {
  return Object.values(type.getFields()).map(({ name, type }) => {
    const named = getNamedType(type);
    if (!isObjectType(named)) return name;
    return depth > 0 ? `${name} { ${selectAll(named, depth - 1)} }` : "";
  }).join(" ");
}

Deno.test("a random message that a client reads and sends back unchanged arrives equal", async () => {
  await using app = await startShapes();
  const selection = selectAll((await schemaOf(app)).getType("Everything"), 3);
  const messages = arbitraryMessage(EverythingSchema, {
    packed: [PlaceSchema],
    registry: createRegistry(file_shapes_legacy_legacy),
  });
  await fc.assert(
    fc.asyncProperty(messages, async (message) => {
      app.state.answer = message;
      const read = await app.graphql(`{ peek { ${selection} } }`);
      assert.equal(read.errors, undefined);
      app.state.answer = undefined;
      const sent = await app.mirror(read.data.peek, selection);
      assert.equal(sent.errors, undefined);
      assert.deepEqual(sent.data.mirror, read.data.peek);
      assert.deepEqual(
        toBinary(EverythingSchema, create(EverythingSchema, app.state.received)),
        toBinary(EverythingSchema, message),
      );
    }),
    { seed: 4, numRuns: 150 },
  );
});
