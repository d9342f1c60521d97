import { fail } from "../../mediator/values/result.ts";
import type { Intake } from "../intake/intake.ts";
import { problemResponse } from "../intake/problem.ts";
import type { HttpTransport } from "../intake/router.ts";

const UNKNOWN = fail("UNIMPLEMENTED", "NO_SUCH_ROUTE", "There is no such route. GraphQL is at /graphql.");
const RPC_TYPE = /^application\/(grpc|connect\+|proto\b)/i;
const RPC_PATH = /^\/(\w+\.)+[A-Z]\w*\/\w+$/;

/** Answers 404 as REST does, unless the request is an RPC, whose client expects its own protocol. */
export function unknownPaths(intake: Intake): HttpTransport {
  return {
    serves: (path, { headers }) =>
      !RPC_PATH.test(path) && !RPC_TYPE.test(headers.get("content-type") ?? "") &&
      !headers.has("connect-protocol-version"),
    // A page that may call can then read the answer, whatever its method.
    originRules: ({ headers }) => ({ methods: [headers.get("access-control-request-method") ?? ""], anySite: false }),
    serve: (_request, { requestId }) => Promise.resolve(problemResponse(UNKNOWN, { requestId, intake, status: 404 })),
    refuse: (failed, { requestId }, status) => problemResponse(failed, { requestId, intake, status }),
  };
}
