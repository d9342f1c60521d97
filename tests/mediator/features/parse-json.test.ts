import { parseJson } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";

Deno.test("parseJson gives the schema's output, or violations with their paths and codes", () => {
  const Order = v.object({ lines: v.array(v.object({ name: v.pipe(v.string(), v.trim(), v.nonEmpty()) })) });
  assert.deepEqual(parseJson(Order, '\uFEFF{"lines":[{"name":" saw "}]}\r\n').value, { lines: [{ name: "saw" }] });
  const { fields } = parseJson(Order, '{"lines":[{"name":""},{}]}').failure;
  assert.deepEqual(fields.map(({ path, code }) => `${path} ${code}`), [
    "lines[0].name NON_EMPTY",
    "lines[1].name REQUIRED",
  ]);
  assert.equal(parseJson(Order, "{").failure.reason, "MALFORMED_REQUEST");
});

Deno.test("parseJson never rounds a number to a whole one", () => {
  const text = "[9007199254740993, 9007199254740991, 1.00000000000000000001, 0.30000000000000004, 2.0, 1e3]";
  assert.deepEqual(
    parseJson(v.unknown(), text).value,
    ["9007199254740993", 9007199254740991, "1.00000000000000000001", 0.30000000000000004, 2, 1000],
  );
});
