import assert from "node:assert/strict";
import { moduleOf } from "../mediator/fixtures.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { fakes, mail, welcome } from "./dependencies.ts";

Deno.test("the manual's dependencies are made as declared, or replaced by fakes", async () => {
  for (const provide of [[], fakes]) {
    await using app = await startApp({ modules: [moduleOf("identity", [welcome])] }, { provide });
    valueOf(await app.call(welcome.method, { email: "ann@example.com" }));
  }
  assert.deepEqual([mail.sent, mail.closed], [["ann@example.com: Welcome! The default shop, 2030"], false]);
});
