import assert from "node:assert/strict";
import { moduleOf } from "../mediator/fixtures.ts";
import { freshPlace } from "../support/places.ts";
import { login, startCollecting } from "./logging.ts";

Deno.test("the manual's login logs its own record, and its payloads without secrets", async () => {
  await using place = await freshPlace("none");
  const { app, records } = await startCollecting({ modules: [moduleOf("identity", [login])] }, place.env);
  await using _running = app;
  await app.call(login.method, { email: "ann@example.com", password: "private" });
  assert.equal(records[0].domain, "example.com");
  assert.equal(records[1].request, '{"email":"ann@example.com","password":"[redacted]"}');
  assert.equal(records[1].response, '{"token":"[redacted]"}');
});
