import { create, type MessageInitShape } from "@bufbuild/protobuf";
import type { Exchange } from "../../../mediator/features/routes/exchange.ts";
import { toRouteResult } from "../../../mediator/features/routes/responses.ts";
import type { Result } from "../../../mediator/values/result.ts";
import type { Opened, RemoteCall, RemoteTarget } from "../../rpc/call/remote-target.ts";
import {
  RequestPartSchema,
  type ResponsePart,
  RouteService,
} from "../../rpc/standard/gen/tenon/routes/v1/routes_pb.ts";
import { readAhead } from "../read-ahead.ts";
import { filledParts, PART_BYTES } from "./parts.ts";

type Part = MessageInitShape<typeof RequestPartSchema>;

/** Runs a route in another process. A small body goes in one message, so that the call can be made again. */
export async function sendRoute(
  target: RemoteTarget,
  { incoming, lifetime }: Exchange,
  call: Omit<RemoteCall, "method" | "request">,
): Promise<Result<unknown>> {
  const { method, url, body, declaredBytes } = incoming;
  const head = { method, url, declaredBytes: BigInt(declaredBytes) };
  const read = !body ? new Uint8Array() : declaredBytes > PART_BYTES ? body : await readAhead(body, declaredBytes > 0);
  const carried = read instanceof Uint8Array && read.length <= PART_BYTES
    ? { method: RouteService.method.fetch, request: create(RequestPartSchema, { ...head, data: read, end: true }) }
    : { method: RouteService.method.upload, request: upload(head, read) };
  const opened = await target.call({ ...call, ...carried, lifetime });
  return opened.ok
    ? toRouteResult(await toResponse(opened.value as Opened<ResponsePart>), "The other process")
    : opened;
}

async function* upload(head: Part, body: Uint8Array | AsyncIterator<Uint8Array>): AsyncIterable<Part> {
  yield head;
  try {
    yield* filledParts(body instanceof Uint8Array ? [body].values() : body);
  } catch {
    // The body has ended the exchange with its own failure.
    return;
  }
  yield { end: true };
}

async function toResponse({ first, next }: Opened<ResponsePart>): Promise<Response> {
  const headers = first.headers.map(({ name, value }): [string, string] => [name, value]);
  const init = { status: first.status, headers };
  if (first.whole) {
    // A call that has been read to its end leaves its connection for the next one.
    await next().catch(() => {});
    return new Response(first.data.length > 0 ? first.data as Uint8Array<ArrayBuffer> : null, init);
  }
  const pull = async (queue: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const part = await next();
    part ? queue.enqueue(part.data) : queue.close();
  };
  return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }), init);
}
