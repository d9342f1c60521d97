// A process whose command, stream and consumer go on until the file RELEASE exists, and say when they begin.
import { consumer, ok, onEvent, serve } from "@tenon/core";
import { existsSync } from "node:fs";
import { ResponseSchema } from "../gen/probe/v1/probe_pb.ts";
import { until } from "../support/apps.ts";
import { alpha, alphaRows } from "../support/probe.ts";

async function work(text, { db }) {
  await db.insert(alphaRows).values({ text });
  console.log(`began ${text}`);
  await until(() => existsSync(Deno.env.get("RELEASE")), "the release", 120_000);
  // The last answer before the connection closes is the one most easily lost.
  if (text === "grpc") await new Promise((resolve) => setTimeout(resolve, 100));
  return ok({ text });
}

async function* watch(_request, { signal }) {
  yield ok({});
  await new Promise((resolve) => signal.addEventListener("abort", resolve));
}

await serve({
  modules: [alpha({
    tables: true,
    emits: [ResponseSchema],
    write: { handle: ({ text }, context) => work(text, context) },
    writeMore: { handle: (_request, { emit }) => (emit(ResponseSchema, { text: "consumer" }), ok({})) },
    watch: { handle: watch },
    handlers: [consumer("slow", [onEvent(ResponseSchema, ({ text }, context) => work(text, context))])],
  })],
});
