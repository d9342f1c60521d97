import type { ResultStream } from "../../mediator/dispatch/streams.ts";
import { fail, type Failed, isFailed } from "../../mediator/values/result.ts";
import { chooseVersion, type HeaderList, versionHeaders, versionsOf } from "../contracts/api-versions.ts";
import type { Arrival } from "../identity/client-wire.ts";
import { isLinked } from "../intake/cross-origin.ts";
import type { Intake } from "../intake/intake.ts";
import { problemResponse } from "../intake/problem.ts";
import type { Visit } from "../intake/visit.ts";
import type { PathHandler } from "../paths/transport.ts";
import type { Binding } from "./bindings.ts";
import type { Place } from "./places.ts";
import { asSent } from "./request/names.ts";
import { asJson, readRequest, type Sent } from "./request/read.ts";
import { httpBodyOf, jsonWriter, rawResponse } from "./respond.ts";
import { ENDED, streamResponse } from "./streams.ts";

/** `parameters` are the path's, in their order. */
type Serve = (request: Request, arrival: Arrival, parameters: readonly string[]) => Promise<Response | Failed>;

const LINKED = fail("PERMISSION_DENIED", "ORIGIN_NOT_ALLOWED", "A link on another site cannot run a command");

/** What answers at each place of an application's REST API. */
export function restHandlers(intake: Intake, places: readonly Place[], defaultVersion: number): PathHandler[] {
  const byModule = Map.groupBy(intake.routes, ({ module }) => module);
  const known = new Map<string, HeaderList>();
  const serverOf = (binding: Binding): Serve => {
    const { module, info: { version } } = binding.endpoint;
    const key = `${module.name} ${version}`;
    if (!known.has(key)) known.set(key, versionHeaders(byModule.get(module)!, version));
    return serveBinding(intake, binding, known.get(key)!);
  };
  return places.map(({ bindings, ...entry }) => {
    const versions = new Map(bindings.map((binding) => [binding.endpoint.info.version, serverOf(binding)]));
    const serve = versions.size > 1 ? serveVersions(intake, versions, defaultVersion) : [...versions.values()][0];
    return {
      ...entry,
      anySite: false,
      serve: (request, arrival, parameters) => serve(request, arrival, Object.values(parameters)),
    };
  });
}

/** As in GraphQL, a request gets the highest version that is at most the one that it names. */
function serveVersions(intake: Intake, versions: ReadonlyMap<number, Serve>, defaultVersion: number): Serve {
  const own = [...versions.keys()];
  const supported = versionsOf(intake.routes).filter((version) => version >= own[0]);
  return async (request, arrival, parameters) => {
    const { url, headers } = request;
    const asked = url.includes("?") ? new URL(url).searchParams.getAll("api-version") : [];
    const inHeader = headers.get("x-api-version");
    const chosen = chooseVersion(inHeader ? [...asked, inHeader] : asked, supported, Math.max(defaultVersion, own[0]));
    if (!chosen.ok) return chosen;
    const answer = await versions.get(own.findLast((version) => version <= chosen.value)!)!(
      request,
      arrival,
      parameters,
    );
    if (!isFailed(answer)) answer.headers.append("vary", "X-Api-Version");
    return answer;
  };
}

function serveBinding(intake: Intake, binding: Binding, announced: HeaderList): Serve {
  const { endpoint: { method, info: { kind } }, status } = binding;
  const write = jsonWriter(binding, intake);
  const maxBytes = intake.maxBytesOf(method);
  const init = status === 200 ? undefined : { status };

  const respond = (value: unknown, isHead: boolean): Response => {
    if (status === 204 || status === 205) return new Response(null, init);
    if (binding.rawResponse) {
      const { data, contentType } = httpBodyOf(binding, value);
      return rawResponse(isHead ? null : data as Uint8Array<ArrayBuffer>, status, contentType);
    }
    const response = new Response(isHead ? null : write(value), init);
    response.headers.set("content-type", "application/json");
    return response;
  };

  const run = async (visit: Visit, client: Request, parameters: readonly string[]): Promise<Response | Failed> => {
    const { url, headers } = client;
    const bytes = binding.body && await intake.read(client, maxBytes);
    if (bytes && !(bytes instanceof Uint8Array)) return bytes;
    const mark = url.indexOf("?");
    const sent: Sent = { headers, parameters, query: mark < 0 ? "" : url.slice(mark + 1), bytes };
    const request = readRequest(intake, binding, sent);
    if (!request.ok) return request;
    if (kind === "stream" && headers.get("last-event-id") === ENDED) return new Response(null, { status: 204 });
    const json = visit.origin.idempotencyKey === undefined ? undefined : asJson(binding, sent);
    const result = await visit.dispatch(method, request.value, { client, json });
    if (!result.ok) return asSent(result, binding, sent);
    if (kind !== "stream") return respond(result.value, client.method === "HEAD");
    const { requestId } = visit.origin;
    const answer = await streamResponse(result.value as ResultStream, {
      binding,
      write,
      describe: (failed) => problemResponse(asSent(failed, binding, sent), { requestId, intake }).text(),
      hide: (error) => intake.hide(error, requestId),
    });
    return isFailed(answer) ? asSent(answer, binding, sent) : answer;
  };

  return async (request, arrival, parameters) => {
    const reads = request.method === "GET" || request.method === "HEAD";
    if (reads && isLinked(request.headers)) {
      if (kind === "command") return LINKED;
      arrival.foreign = true;
    }
    const answer = await intake.admit(arrival, (visit) => run(visit, request, parameters));
    const isResponse = answer instanceof Response;
    const response = isResponse ? answer : problemResponse(answer, { requestId: arrival.requestId, intake });
    const { headers } = response;
    for (const [name, value] of announced) headers.set(name, value);
    // Answers depend on the token and the tenant, which a cache in between does not know.
    if (reads && isResponse) headers.set("cache-control", kind === "query" ? "private, no-cache" : "no-store");
    return response;
  };
}
