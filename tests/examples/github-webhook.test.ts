import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { startApp } from "../support/apps.ts";
import { github } from "./github-webhook.ts";

Deno.test("a webhook in GitHub's style counts only with the signature of its bytes", async () => {
  await using app = await startApp({ modules: [github] }, { env: { GITHUB_WEBHOOK_SECRET: "secret" } });
  const body = '{ "ref": "é" }';
  const sign = (text) => `sha256=${createHmac("sha256", "secret").update(text).digest("hex")}`;
  const send = async (signature) => {
    const headers = { "x-hub-signature-256": signature };
    return await (await app.fetch(new Request("http://localhost/webhooks/github", { method: "POST", headers, body })))
      .json();
  };
  assert.deepEqual(await send(sign(body)), { ref: "é" });
  for (const bad of ["", "sha256=zz", sign('{"ref":"é"}')]) {
    assert.equal((await send(bad)).reason, "WEBHOOK_NOT_VERIFIED");
  }
});
