import { compressedFlag, readAllBytes, universalServerResponseToFetch } from "@connectrpc/connect/protocol";
import { fail, type Failed, isFailed, type Result } from "../../../mediator/values/result.ts";
import { withHeaders } from "../../contracts/api-versions.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { FORWARDS } from "../../identity/passed-headers.ts";
import { IncomingBody } from "../../intake/body/incoming-body.ts";
import { hasPlainBody, plainResponse, withBody } from "../../intake/body/plain-body.ts";
import { isLinked } from "../../intake/cross-origin.ts";
import type { HttpTransport } from "../../intake/router.ts";
import { refuse, type RpcEndpoint } from "./endpoint.ts";

const NO_TRAILERS = fail(
  "UNIMPLEMENTED",
  "WRONG_PORT",
  "This port serves Connect and gRPC-Web. Native gRPC is on GRPC_PORT.",
);

const UNARY_TYPE = /^application\/(json|proto)$/;
const TIMEOUT = /^\d{1,10}$/;

/** RPC through the fetch API, which has no trailers and so cannot carry native gRPC. It answers for every path. */
export function rpcTransport(rpc: RpcEndpoint): HttpTransport {
  return { serves: () => true, serve: serveOverFetch.bind(undefined, rpc), refuse: rpcRefusal };
}

async function serveOverFetch(
  rpc: RpcEndpoint,
  request: Request,
  arrival: Arrival,
  path: string,
): Promise<Response | Failed> {
  const { headers } = request;
  const type = headers.get("content-type") ?? "";
  const stock = (again: Request, settled?: Result<unknown>): Promise<Response> =>
    throughLibrary(rpc, again, { path, arrival, settled });
  const unary = rpc.direct.get(path);
  const timeout = headers.get("connect-timeout-ms");
  const plain = unary && (hasPlainBody(request, unary.maxBytes) || isForwardedCommand(request));
  if (!unary || !UNARY_TYPE.test(type) || !plain || !TIMEOUT.test(timeout ?? "0")) {
    const isNative = /^application\/grpc($|[+;])/i.test(type);
    return isNative ? NO_TRAILERS : await stock(request);
  }

  // The client's time runs from the start of its request.
  const deadline = timeout === null ? undefined : performance.now() + Number(timeout);
  const bytes = await rpc.intake.read(request, unary.maxBytes);
  if (isFailed(bytes)) return withHeaders(rpcRefusal(bytes, { headers, requestId: arrival.requestId }), unary.headers);
  const answer = await unary.run({
    bytes,
    binary: type === "application/proto",
    arrival,
    client: request,
    timeoutMs: deadline === undefined ? undefined : deadline - performance.now(),
    compressible: headers.get("accept-encoding") !== null,
  });
  if (answer.body === undefined) return await stock(withBody(request, bytes), answer.settled);
  return withHeaders(plainResponse(answer.body, type), unary.headers);
}

/** Another process sends a command as a stream, so its body has no declared length. */
function isForwardedCommand({ method, headers }: Request): boolean {
  return method === "POST" && headers.has(FORWARDS) && !headers.has("content-length") &&
    !headers.has("content-encoding");
}

async function throughLibrary(
  rpc: RpcEndpoint,
  request: Request,
  { path, arrival, settled }: { path: string; arrival: Arrival; settled: Result<unknown> | undefined },
): Promise<Response> {
  const { method, url, headers: header, signal } = request;
  if (method === "GET" && isLinked(header)) arrival.foreign = true;
  const body = new IncomingBody(request, rpc.intake);
  const answer = await rpc.serve({ httpVersion: "", method, url, header, body, signal }, path, arrival, settled)
    .catch((error) => (body.discard(), Promise.reject(error)));
  if (body.ended || !answer.body) return (body.discard(), universalServerResponseToFetch(answer));

  // The library has made the first chunk already.
  const chunks = answer.body[Symbol.asyncIterator]();
  const first = await chunks.next();
  async function* all(): AsyncIterable<Uint8Array> {
    try {
      for (let step = first; !step.done; step = await chunks.next()) yield step.value;
    } catch (error) {
      // The client has left, and the library ends the call when it hears that.
      await chunks.throw?.(error);
    } finally {
      body.discard();
    }
  }
  const goesOn = rpc.isTwoWay(path) && answer.status === 200 && first.value?.[0] <= compressedFlag;
  if (goesOn) return universalServerResponseToFetch({ ...answer, body: all() });
  // In one piece, since Deno can stop giving out a request's body once a streamed response has ended.
  const whole = await readAllBytes(all(), Infinity) as Uint8Array<ArrayBuffer>;
  return new Response(whole, { status: answer.status, headers: answer.header });
}

export const rpcRefusal: HttpTransport["refuse"] = (failed, { headers, requestId }, status) =>
  universalServerResponseToFetch(refuse(headers, failed, requestId, status));
