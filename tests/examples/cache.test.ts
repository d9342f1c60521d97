import { anyone, command, defineModule, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { BetaService } from "../gen/probe/v1/probe_pb.ts";
import { startApp, valueOf } from "../support/apps.ts";

const scores = new Map([["ann", 1]]);

const look = query(BetaService.method.look, {
  access: anyone,
  cache: { ttl: "30s", shared: true, tags: ({ text }) => [`score ${text}`] },
  handle: ({ text }) => ok({ number: scores.get(text) }),
});

const change = command(BetaService.method.change, {
  access: anyone,
  handle({ text, number }, { invalidate }) {
    scores.set(text, number);
    invalidate(`score ${text}`);
    return ok({});
  },
});

Deno.test("an answer is kept until a command invalidates its tag", async () => {
  await using app = await startApp({ modules: [defineModule({ name: "scores", handlers: [look, change] })] });
  const score = async () => valueOf(await app.call(BetaService.method.look, { text: "ann" })).number;
  assert.equal(await score(), 1);
  scores.set("ann", 2);
  assert.equal(await score(), 1);
  valueOf(await app.call(BetaService.method.change, { text: "ann", number: 3 }));
  assert.equal(await score(), 3);
});
