// The rules of GraphQL over HTTP, and over server-sent events, that Yoga does not keep by itself.
import { type GraphQLParams, isAsyncIterable, type Plugin, processRegularResult } from "graphql-yoga";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import { withHeaders } from "../../contracts/api-versions.ts";
import { headersWithoutToken, withoutToken } from "../../dapr/token.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { checkJson, malformed } from "../../intake/body/message-size.ts";
import { checkUrlText, checkUtf8 } from "../../intake/body/utf8.ts";
import type { Intake } from "../../intake/intake.ts";
import { exchangeOf } from "../execute/context.ts";
import { refusal, toGraphqlError } from "../execute/errors.ts";
import { type Formats, readAccept } from "./accept.ts";

// A page on another site can post the other content types without asking the server first.
const SAFE_CONTENT_TYPE = /^\s*application\/(json|graphql|graphql\+json)\s*(;|$)/i;
const MULTIPART = /^\s*multipart\/form-data\s*(;|$)/i;
const NOT_JSON = fail(
  "INVALID_ARGUMENT",
  "CONTENT_TYPE_UNSUPPORTED",
  'Send the request as "Content-Type: application/json"',
);
const COMPRESSED = fail(
  "INVALID_ARGUMENT",
  "ENCODING_UNSUPPORTED",
  "A GraphQL request cannot be compressed. Send it without Content-Encoding.",
);
const NOT_ACCEPTABLE = fail(
  "INVALID_ARGUMENT",
  "ACCEPT_UNSUPPORTED",
  "Accept must allow application/graphql-response+json, application/json, text/event-stream or multipart/mixed",
);
const NO_STREAM = fail(
  "INVALID_ARGUMENT",
  "ACCEPT_UNSUPPORTED",
  'A subscription needs "Accept: text/event-stream" or "Accept: multipart/mixed;subscriptionSpec=1.0"',
);
const BAD_URL = malformed('"variables" and "extensions" in a URL must be JSON');

const PARAMETERS: ReadonlySet<string> = new Set(["query", "operationName", "variables", "extensions"]);

/** The properties of a request that mean something. Others are ignored. */
export function meantParams(params: GraphQLParams): GraphQLParams {
  const given = Object.entries(params);
  // Clients without null, such as those in Go, send an empty text for what they leave out.
  const meant = given.filter(([name, value]) => PARAMETERS.has(name) && value !== "");
  return meant.length < given.length ? Object.fromEntries(meant) : params;
}

export function isMultipart({ headers }: Arrival): boolean {
  return MULTIPART.test(headers.get("content-type") ?? "");
}

/** The refusal of a body that is not in a format that GraphQL reads, going by its headers. */
export function refuseFormat(arrival: Arrival, takesUploads: boolean): Response | undefined {
  const { headers } = arrival;
  const type = headers.get("content-type") ?? "";
  if (type !== "application/json" && !SAFE_CONTENT_TYPE.test(type) && !(takesUploads && isMultipart(arrival))) {
    const accepted = `application/json, application/graphql${takesUploads ? ", multipart/form-data" : ""}`;
    return withHeaders(refusal(NOT_JSON, arrival, 415), [["accept-post", accepted]]);
  }
  const encoding = headers.get("content-encoding");
  if (!encoding || encoding.toLowerCase() === "identity") return undefined;
  return withHeaders(refusal(COMPRESSED, arrival, 415), [["accept-encoding", "identity"]]);
}

/** Whether a request holds too much. The guards limit the nesting of variables, and nothing walks the rest. */
export function checkValues(bytes: Uint8Array, { messageLimits: { values } }: Intake): Failed | undefined {
  return checkJson(bytes, { values, nesting: Infinity });
}

/** Hands Yoga a request that it will read and answer rightly. `body` is the request's, if that has been read. */
export async function throughYoga(
  fetch: (request: Request, formats?: Formats) => Response | Promise<Response>,
  request: Request,
  body: Uint8Array<ArrayBuffer> | undefined,
  arrival: Arrival,
): Promise<Response> {
  const { url, method, headers: given, signal } = request;
  // Yoga refuses the other methods, some of which a new request may not have.
  if (!body && method !== "GET") return await fetch(withoutToken(request));
  const damaged = body ? checkUtf8(body) : checkUrlText(url);
  if (damaged) return refusal(damaged, arrival);
  const { forYoga, ...formats } = readAccept(given.get("accept"));
  // Yoga would find this out after running the operation.
  if (!forYoga) return refusal(NOT_ACCEPTABLE, arrival, 406);
  const headers = headersWithoutToken(given);
  headers.set("accept", forYoga);
  const response = await fetch(new Request(url, { method, headers, signal, body }), formats);
  // A client reads the errors in an event stream only if its status is 200.
  const hidesErrors = response.status >= 400 && response.status < 500 && response.status !== 405 &&
    response.headers.get("content-type") === "text/event-stream";
  return hidesErrors ? new Response(response.body, { headers: response.headers }) : response;
}

/** It must come after the application's plugins, which may read other parameters and answer in other types. */
export function useHttpRules(): Plugin {
  return {
    onRequestParse({ request, requestParser, setRequestParser, serverContext }) {
      if (request.method !== "GET" || !requestParser) return;
      setRequestParser((request) => {
        try {
          return requestParser(request);
        } catch (error) {
          if (!(error instanceof SyntaxError)) throw error;
          throw toGraphqlError(BAD_URL, exchangeOf(serverContext).origin.requestId, 400);
        }
      });
    },
    onParams: ({ params, setParams }) => setParams(meantParams(params)),
    onResultProcess({ request, result, resultProcessor, setResult, setResultProcessor, serverContext }) {
      if (resultProcessor || !isAsyncIterable(result)) return;
      // Yoga would drop the stream without ending it.
      result[Symbol.asyncIterator]().return?.().catch(() => {});
      setResult({ errors: [toGraphqlError(NO_STREAM, exchangeOf(serverContext).origin.requestId, 406)] });
      setResultProcessor(processRegularResult, readAccept(request.headers.get("accept")).json);
    },
  };
}
