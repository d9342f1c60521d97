import type { HttpTransport } from "../intake/router.ts";

/**
 * A sidecar removes an answer's `Content-Length`, and ends one that was cut off as if it were whole. A Protobuf message
 * that lacks its last fields would be read without complaint.
 */
export const LENGTH = "tenon-length";

/** Has the unary answers that go through a sidecar say how long they are. */
export function statingLengths(rpc: HttpTransport): HttpTransport {
  return {
    ...rpc,
    async serve(request, arrival, path) {
      const answer = await rpc.serve(request, arrival, path);
      if (!(answer instanceof Response) || !request.headers.has("dapr-caller-app-id")) return answer;
      if (answer.headers.get("content-type") !== "application/proto") return answer;
      const bytes = await answer.bytes();
      const stated = new Response(bytes, answer);
      stated.headers.set(LENGTH, String(bytes.length));
      return stated;
    },
  };
}
