import assert from "node:assert/strict";
import { depot } from "../rest/depot.ts";
import { startMcp } from "./rig.ts";

Deno.test("an update without a mask names the fields that the agent wrote", async () => {
  await using app = await startMcp({ modules: [depot({ updateCrate: { mcp: true } })] });
  await using client = await app.connect();
  const maskOf = async (args) => (await client.use("update_crate", args)).value.updateMask;
  const crate = { big_count: "1", inner: { isOpen: false }, labels: { a: 1 }, meta: { fields: 1 }, note: null };
  assert.equal(await maskOf({ crate, dryRun: true }), "bigCount,inner.isOpen,labels,meta,note");
  assert.equal(await maskOf({ crate, updateMask: "weight" }), "weight");
  assert.equal(await maskOf({}), undefined);
});
