import { defineApp, defineModule, settings } from "@tenon/core";
import { testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import * as v from "valibot";

Deno.test("a setting that a test lacks points to the option env", async () => {
  const hooks = defineModule({ name: "hooks", handlers: [], settings: settings({ HOOK_SECRET: v.string() }) });
  await assert.rejects(
    testApp(defineApp({ modules: [hooks] })),
    /HOOK_SECRET is not set. Set it in testApp's option env/,
  );
});
