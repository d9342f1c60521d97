import { type Failed, isFailed } from "../../mediator/values/result.ts";
import type { Arrival } from "../identity/client-wire.ts";
import { IncomingBody } from "../intake/body/incoming-body.ts";
import type { Intake } from "../intake/intake.ts";
import type { Parameters } from "../paths/parameters.ts";
import { PathTable } from "../paths/table.ts";
import { parseTemplate, type Template } from "../paths/template.ts";
import type { PathHandler } from "../paths/transport.ts";
import { runRoute, type ServedRoute } from "./run-route.ts";

export interface RouteHandler extends PathHandler {
  readonly route: ServedRoute;
}

/** The routes of an application that has passed its checks. */
export function routeTable(intake: Intake): PathTable<RouteHandler> {
  const table = new PathTable<RouteHandler>();
  for (const handler of routeHandlers(intake)) table.add(handler);
  return table;
}

export function routeHandlers(intake: Intake): RouteHandler[] {
  return intake.httpRoutes.map((route) => {
    const { http: { method, path }, info, spec } = route;
    const safe = info.kind === "query";
    return {
      route,
      method,
      template: parseTemplate(path) as Template,
      safe,
      // An image or a script is asked for without an origin, so none could be listed.
      anySite: spec.anySite === true || (safe && !takesBody(method)),
      serve: serveRoute.bind(undefined, intake, route),
    };
  });
}

export function takesBody(method: string): boolean {
  return method !== "GET" && method !== "HEAD";
}

async function serveRoute(
  intake: Intake,
  route: ServedRoute,
  request: Request,
  arrival: Arrival,
  parameters: Parameters,
): Promise<Response | Failed> {
  const { method, url, headers } = request;
  const body = takesBody(method) ? new IncomingBody(request, intake) : undefined;
  const declaredBytes = (body && Number(headers.get("content-length"))) || 0;
  const answer = await runRoute(intake, {
    route,
    parameters,
    method,
    url,
    arrival,
    client: request,
    body,
    declaredBytes,
  });
  return isFailed(answer) ? answer : new Response(answer.body, answer);
}
