import { adapt, anyone, defineModule, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { serviceOf } from "../gateway/services.ts";
import { RequestSchema, ResponseSchema } from "../gen/probe/v1/probe_pb.ts";
import { startApp } from "../support/apps.ts";

const [TimerV1, TimerV2] = ["timer.v1", "timer.v2"].map((name) =>
  serviceOf(`${name}.TimerService`, { Halve: { input: RequestSchema, output: ResponseSchema } })
);

const halve = query(TimerV2.method.halve, {
  access: anyone,
  input: v.object({ number: v.pipe(v.number(), v.minValue(0)) }),
  graphql: true,
  handle: ({ number }) => ok({ number: Math.floor(number / 2) }),
});

// Version 1 counts in minutes, and version 2 in seconds.
const timer = defineModule({
  name: "timer",
  handlers: [
    halve,
    adapt(TimerV1.method.halve, {
      to: halve,
      request: ({ number }) => ({ number: number * 60 }),
      response: ({ number }) => ({ number: Math.round(number / 60) }),
    }),
  ],
  deprecations: [{ version: 1, since: new Date("2026-06-01"), sunset: new Date("2027-06-01") }],
});

Deno.test("one handler serves two versions, and the old one says that it is deprecated", async () => {
  await using app = await startApp({ modules: [timer] });
  const ask = (path, number) => app.graphql(`{ halve(number: ${number}) { number } }`, { path });
  const [old, current] = [await ask("/v1/graphql", 3), await ask("/v2/graphql", 180)];
  assert.deepEqual([old.data.halve.number, current.data.halve.number], [2, 90]);
  assert.deepEqual([old, current].map(({ headers }) => headers.get("sunset")), ["Tue, 01 Jun 2027 00:00:00 GMT", null]);
  assert.equal((await ask("/v1/graphql", -1)).errors[0].extensions.reason, "VALIDATION_FAILED");
});
