import assert from "node:assert/strict";
import * as v from "valibot";
import { shapesApplication } from "../gateway/graphql/shapes.ts";
import { alpha } from "../support/probe.ts";
import { refusedExamples, startWithConsole } from "./fixtures.ts";

Deno.test("the examples of messages with every kind of field are accepted", async () => {
  await using app = await startWithConsole(shapesApplication().application);
  assert.deepEqual(await refusedExamples(app), []);
});

Deno.test("an example keeps to its validator's choices and limits", async () => {
  const write = { input: v.object({ text: v.picklist(["oak", "ash"]), number: v.pipe(v.number(), v.minValue(18)) }) };
  const read = {
    input: v.object({ text: v.pipe(v.string(), v.length(12)), number: v.pipe(v.number(), v.gtValue(5)) }),
  };
  await using app = await startWithConsole({ modules: [alpha({ write, read })] });
  assert.deepEqual(await refusedExamples(app), []);
});
