// A bare `fetch` round trip, with the Protobuf bytes of a call between modules. They are encoded once, and a timed call
// checks, decodes and logs nothing. One process of this program calls, and the other answers.
import { create, fromJsonString, toBinary, toJsonString } from "@bufbuild/protobuf";
import { GetProductRequestSchema, GetProductResponseSchema } from "./gen/bench/catalog/v1/catalog_pb.ts";
import { TimeCallsRequestSchema, TimeCallsResponseSchema } from "./gen/bench/stopwatch/v1/stopwatch_pb.ts";
import { ASKED_PRODUCT } from "./shared/samples.ts";
import { openSession } from "./shared/session.ts";
import { HOST, PORT } from "./shared/settings.ts";
import { getProduct } from "./shared/use-cases.ts";

const SAMPLE_EVERY = 17;
const callee = Deno.env.get("TENON_REMOTE_CATALOG");
const headers = { "content-type": "application/proto" };
const body = toBinary(GetProductRequestSchema, create(GetProductRequestSchema, { id: ASKED_PRODUCT.id }));
const answer = toBinary(GetProductResponseSchema, create(GetProductResponseSchema, { product: ASKED_PRODUCT }));

async function respond(request: Request): Promise<Response> {
  await request.bytes();
  return new Response(answer, { headers });
}

async function timeCalls(request: Request): Promise<Response> {
  const { id, seconds } = fromJsonString(TimeCallsRequestSchema, await request.text());
  const product = getProduct({ id }, await openSession(request.headers.get("authorization")));
  const tally = create(TimeCallsResponseSchema, { product });
  const started = performance.now();
  for (let now = started; now - started < seconds * 1000; now = performance.now()) {
    const response = await fetch(callee!, { method: "POST", headers, body });
    if ((await response.bytes()).length !== answer.length) tally.errors++;
    if (tally.calls++ % SAMPLE_EVERY === 0) tally.latenciesMs.push(performance.now() - now);
  }
  if (tally.calls > 0) tally.seconds = (performance.now() - started) / 1000;
  return new Response(toJsonString(TimeCallsResponseSchema, tally));
}

Deno.serve({
  hostname: HOST,
  port: PORT,
  onListen() {},
  onError: (error) => Response.json({ errors: [{ message: String(error) }] }, { status: 400 }),
}, callee ? timeCalls : respond);
