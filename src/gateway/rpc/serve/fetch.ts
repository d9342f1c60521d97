import { compressedFlag, readAllBytes, universalServerResponseToFetch } from "@connectrpc/connect/protocol";
import { fail, type Failed, type Result } from "../../../mediator/values/result.ts";
import { withHeaders } from "../../contracts/api-versions.ts";
import type { Arrival } from "../../identity/identify.ts";
import { IncomingBody } from "../../intake/body/incoming-body.ts";
import { hasPlainBody, plainResponse, readBody, withBody } from "../../intake/body/plain-body.ts";
import { refuse, type RpcEndpoint } from "./endpoint.ts";

const NO_TRAILERS = fail(
  "UNIMPLEMENTED",
  "WRONG_PORT",
  "This port serves Connect and gRPC-Web. Native gRPC is on GRPC_PORT.",
);

const UNARY_TYPE = /^application\/(json|proto)$/;
const TIMEOUT = /^\d{1,10}$/;

/** Serves an RPC through the fetch API, which has no trailers and so cannot carry native gRPC. */
export async function serveOverFetch(
  rpc: RpcEndpoint,
  request: Request,
  path: string,
  arrival: Arrival,
): Promise<Response> {
  const { headers } = request;
  const type = headers.get("content-type") ?? "";
  const stock = (again: Request, settled?: Result<unknown>): Promise<Response> =>
    throughLibrary(rpc, again, { path, arrival, settled });
  const unary = rpc.direct.get(path);
  const timeout = headers.get("connect-timeout-ms");
  if (
    !unary || !UNARY_TYPE.test(type) || !hasPlainBody(request, rpc.limits.maxBodyBytes) || !TIMEOUT.test(timeout ?? "0")
  ) {
    const isNative = /^application\/grpc($|[+;])/i.test(type);
    return isNative ? rpcRefusal(request, NO_TRAILERS, arrival.requestId) : await stock(request);
  }

  // The client's time runs from the start of its request.
  const deadline = timeout === null ? undefined : performance.now() + Number(timeout);
  const bytes = await readBody(request, rpc.limits);
  if (!(bytes instanceof Uint8Array)) return rpcRefusal(request, bytes, arrival.requestId);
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

async function throughLibrary(
  rpc: RpcEndpoint,
  request: Request,
  { path, arrival, settled }: { path: string; arrival: Arrival; settled: Result<unknown> | undefined },
): Promise<Response> {
  const { method, url, headers: header, signal } = request;
  const body = new IncomingBody(request, rpc.limits);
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

export function rpcRefusal(request: Request, failed: Failed, requestId: string, status?: number): Response {
  return universalServerResponseToFetch(refuse(request.headers, failed, requestId, status));
}
