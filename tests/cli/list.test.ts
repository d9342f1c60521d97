import assert from "node:assert/strict";
import { tenon } from "./tenon.ts";

Deno.test("list gives each operation's version, access and exposure, and the events and consumers", async () => {
  const { stdout } = await tenon(["list"]);
  assert.match(stdout, /^orders \(calls catalog\)$/m);
  assert.match(stdout, /command +PlaceOrder +v1 +permission\(orders:place\) +RPC, .*placeOrder/);
  assert.match(stdout, /GetProduct +v1 \(deprecated\)/);
  assert.match(stdout, /emits +shop\.orders\.v1\.OrderPlaced/);
  assert.match(stdout, /saga +orders\.checkout +.*OrderPlaced/);
  const { modules } = JSON.parse((await tenon(["list", "--json"])).stdout);
  assert.deepEqual(modules.find(({ name }) => name === "orders").dependsOn, ["catalog"]);
});

Deno.test("graph draws calls as solid arrows, and events as dotted ones", async () => {
  const { stdout } = await tenon(["graph"]);
  assert.match(stdout, /^flowchart LR\n[^]*m_orders --> m_catalog$/m);
  assert.match(stdout, /m_orders -\. ".*PaymentRequested.*" \.-> m_payments/);
});
