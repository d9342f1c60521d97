import { fail, type Failed } from "../../mediator/values/result.ts";
import type { Arrival } from "../identity/client-wire.ts";
import type { Intake } from "../intake/intake.ts";
import { problemResponse } from "../intake/problem.ts";
import type { HttpTransport } from "../intake/router.ts";
import type { Parameters } from "./parameters.ts";
import type { Entry, Match, PathTable } from "./table.ts";

/** What answers one method and one path template. */
export interface PathHandler extends Entry {
  /** Whether it is served to the pages of every site, which still cannot read its answer. */
  readonly anySite: boolean;
  serve(request: Request, arrival: Arrival, parameters: Parameters): Promise<Response | Failed>;
}

export interface PathOptions {
  /** The paths that Tenon serves itself. No wildcard takes them. */
  isReserved(path: string): boolean;
  /** Whether a known path with another method is left to what follows, and not refused. */
  readonly passesOn: boolean;
}

/** Serves a table of paths, with failures as problem details. */
export function pathTransport(
  intake: Intake,
  table: PathTable<PathHandler>,
  { isReserved, passesOn }: PathOptions,
): HttpTransport {
  const wrongMethod = (allowed: string, { requestId }: Arrival): Response => {
    const failed = fail("UNIMPLEMENTED", "METHOD_NOT_ALLOWED", `This path allows only: ${allowed}`);
    const response = problemResponse(failed, { requestId, intake });
    response.headers.set("allow", allowed);
    return response;
  };
  // The router calls `serve` right after `serves`, which need not match the path again.
  let last: { readonly request: Request; readonly match: Match<PathHandler> } | undefined;
  return {
    serves(path, request) {
      const { method, headers } = request;
      const asked = (method === "OPTIONS" && headers.get("access-control-request-method")) || method;
      const match = table.find(asked, path);
      if (!(match || (!passesOn && table.allowed(path).length > 0)) || isReserved(path)) return false;
      last = match && asked === method ? { request, match } : undefined;
      return true;
    },
    originRules: ({ method }, path) => ({
      methods: table.allowed(path),
      anySite: table.find(method, path)?.entry.anySite ?? false,
    }),
    serve(request, arrival, path) {
      const match = last?.request === request ? last.match : table.find(request.method, path);
      last = undefined;
      if (!match) return Promise.resolve(wrongMethod(table.allowed(path).join(", "), arrival));
      const parameters = match.parameters();
      return parameters.ok ? match.entry.serve(request, arrival, parameters.value) : Promise.resolve(parameters);
    },
    refuse: (failed, { requestId }, status) => problemResponse(failed, { requestId, intake, status }),
  };
}
