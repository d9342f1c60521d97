import { readPatch } from "@tenon/core";
import assert from "node:assert/strict";
import { valueOf } from "../../support/apps.ts";

const read = (source, paths) =>
  readPatch(source, paths && { paths }, { required: ["name", "unitPrice"], nullable: ["note"] });
const violations = ({ failure }) => failure.fields.map(({ path, code }) => `${path} ${code}`);

Deno.test("without a mask, the listed fields that are set change, even to zero or to nothing", () => {
  for (const paths of [undefined, []]) {
    assert.deepEqual(valueOf(read({ id: "a", unitPrice: 0, note: "" }, paths)), { unitPrice: 0, note: "" });
  }
});

Deno.test("with a mask, only the fields that it names change, and an unset one is cleared", () => {
  assert.deepEqual(valueOf(read({ name: "a", unitPrice: 1 }, ["unit_price", "note"])), { unitPrice: 1, note: null });
  assert.deepEqual(valueOf(read({ name: "a", unitPrice: 1 }, ["*"])), { name: "a", unitPrice: 1, note: null });
});

Deno.test("a path into a field replaces the whole field", () => {
  const unitPrice = { amount: 1, currency: "USD" };
  assert.deepEqual(valueOf(read({ unitPrice }, ["unit_price.amount"])), { unitPrice });
});

Deno.test("a mask cannot clear a required field, name an unknown one or change an unlisted one", () => {
  assert.deepEqual(violations(read({}, ["name", "constructor"])), ["updateMask FIELD_MASK", "name REQUIRED"]);
  assert.deepEqual(valueOf(read({ id: "a" }, ["id"])), {});
});
