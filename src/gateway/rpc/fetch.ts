import { universalServerRequestFromFetch, universalServerResponseToFetch } from "@connectrpc/connect/protocol";
import { fail, type Failed } from "../../mediator/result.ts";
import type { Arrival } from "../identify.ts";
import { refuse, type RpcEndpoint } from "./endpoint.ts";

const NO_TRAILERS = fail(
  "UNIMPLEMENTED",
  "WRONG_PORT",
  "This port serves Connect and gRPC-Web. Native gRPC is on GRPC_PORT.",
);

/** Serves an RPC through the fetch API, which has no trailers and so cannot carry native gRPC. */
export async function serveOverFetch(
  rpc: RpcEndpoint,
  request: Request,
  path: string,
  arrival: Arrival,
): Promise<Response> {
  if (/^application\/grpc($|[+;])/i.test(request.headers.get("content-type") ?? "")) {
    return rpcRefusal(request, NO_TRAILERS, arrival.requestId);
  }
  return universalServerResponseToFetch(await rpc(universalServerRequestFromFetch(request, {}), path, arrival));
}

export function rpcRefusal(request: Request, failed: Failed, requestId: string): Response {
  return universalServerResponseToFetch(refuse(request.headers, failed, requestId));
}
