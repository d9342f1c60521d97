import assert from "node:assert/strict";
import { translateError } from "../../../src/storage/drivers/errors.ts";

Deno.test("the server's own time limits and refusals reach callers as failures that they can retry", () => {
  const codeOf = (code) =>
    translateError(Object.assign(new Error("timeout"), { code }), "select 1").failed?.failure.code;
  assert.deepEqual(["55P03", "25P03", "25P04", "25P02", "28P01", "08P01"].map(codeOf), [
    "ABORTED",
    "DEADLINE_EXCEEDED",
    "DEADLINE_EXCEEDED",
    undefined,
    "UNAVAILABLE",
    undefined,
  ]);
});
