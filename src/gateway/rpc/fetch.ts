import { universalServerRequestFromFetch, universalServerResponseToFetch } from "@connectrpc/connect/protocol";
import { fail, type Failed, type Result } from "../../mediator/result.ts";
import { withHeaders } from "../api-versions.ts";
import type { Arrival } from "../identify.ts";
import { hasPlainBody, plainResponse, readBody, withBody } from "../plain-body.ts";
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
  const stock = async (again: Request, settled?: Result<unknown>): Promise<Response> =>
    universalServerResponseToFetch(await rpc.serve(universalServerRequestFromFetch(again, {}), path, arrival, settled));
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

export function rpcRefusal(request: Request, failed: Failed, requestId: string, status?: number): Response {
  return universalServerResponseToFetch(refuse(request.headers, failed, requestId, status));
}
