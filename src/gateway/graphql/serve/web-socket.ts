import { type ExecutionResult, GraphQLError, type GraphQLSchema, parse } from "graphql";
import { CloseCode, GRAPHQL_TRANSPORT_WS_PROTOCOL, makeServer, type SubscribePayload } from "graphql-ws";
import { type GraphQLParams, isAsyncIterable } from "graphql-yoga";
import { MAX_TIMER_MS } from "../../../mediator/time/cancellation.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import { fail, isFailed } from "../../../mediator/values/result.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { malformed } from "../../intake/body/message-size.ts";
import type { Intake } from "../../intake/intake.ts";
import type { Visit } from "../../intake/visit.ts";
import { completeErrors } from "../execute/error-format.ts";
import { refusal, toGraphqlError } from "../execute/errors.ts";
import { MAX_NAME_LENGTH } from "../guards/query-text.ts";
import type { Formats } from "./accept.ts";
import { checkValues } from "./over-http.ts";
import { withReply } from "./replies.ts";
import { withParams } from "./socket-headers.ts";

/** The host's way to accept a WebSocket, which the fetch standard does not have. */
export type Upgrade = (request: Request, options: { protocol: string }) => { socket: WebSocket; response: Response };

export interface SocketLimits {
  readonly operations: number;
  readonly unsentBytes: number;
}

export interface SocketOptions {
  readonly intake: Intake;
  readonly upgrade: Upgrade;
  readonly limits: SocketLimits;
  readonly schema: GraphQLSchema;
  /** Runs an operation through the same plugins and guards as one that came over HTTP. */
  run(
    params: GraphQLParams,
    visit: Visit,
    signal: AbortSignal,
  ): Promise<ExecutionResult | AsyncIterable<ExecutionResult>>;
}

export const SOCKET_FORMATS: Formats = { deferred: { multipart: false, spec: "20220824" }, onSocket: true };

/** Streams wait from this share of the limit on, so that a reader who is only slow never reaches it. */
const WAITING_SHARE = 1 / 16;
/** What a close frame can hold. */
const MAX_REASON_BYTES = 123;
const BAD_HANDSHAKE = malformed("The WebSocket handshake is not complete");
const LONG_ID = fail("INVALID_ARGUMENT", "NAME_TOO_LONG", `An id has at most ${MAX_NAME_LENGTH} characters`);
const STAND_IN = parse("{ __typename }");

/** Serves the `graphql-transport-ws` protocol. A browser cannot set headers here, so `connectionParams` stands in for them. */
export function acceptWebSocket(request: Request, arrival: Arrival, options: SocketOptions): Response {
  const { intake, schema, limits } = options;
  const { stopping, streams } = intake;
  // The request cannot be read after the upgrade.
  const handshake = new Headers(request.headers);
  handshake.delete("idempotency-key");
  const release = streams.take();
  if (!release) return refusal(streams.full, arrival);
  let upgraded: ReturnType<Upgrade>;
  try {
    upgraded = options.upgrade(request, { protocol: GRAPHQL_TRANSPORT_WS_PROTOCOL });
  } catch {
    release();
    return refusal(BAD_HANDSHAKE, { ...arrival, headers: handshake });
  }
  const { socket, response } = upgraded;
  for (const event of ["close", "error"]) socket.addEventListener(event, release);
  // By payload, since a client may use an id again while the operation that it has ended is still running.
  const running = new Map<SubscribePayload, AbortController>();
  const arrivalWith = (params: unknown): Arrival => ({
    headers: withParams(handshake, params, intake),
    requestId: crypto.randomUUID(),
    peer: arrival.peer,
    foreign: arrival.foreign,
  });

  const server = makeServer({
    connectionInitWaitTimeout: Math.min(intake.bodyTimer.timeoutMs, MAX_TIMER_MS),
    onConnect: async ({ connectionParams }) => (await intake.identify(arrivalWith(connectionParams))).ok,
    async onSubscribe({ connectionParams }, id, payload) {
      // Each event of a subscription repeats it.
      if (id.length > MAX_NAME_LENGTH) return [toGraphqlError(LONG_ID, arrival.requestId)];
      if (running.size >= limits.operations) {
        const message = `One connection runs at most ${limits.operations} operations`;
        return [toGraphqlError(fail("RESOURCE_EXHAUSTED", "TOO_MANY_OPERATIONS", message), arrival.requestId)];
      }
      const controller = new AbortController();
      running.set(payload, controller);
      // The library calls no hook for the errors of an operation that its client has ended.
      const ending = (errors: readonly GraphQLError[]): readonly GraphQLError[] => (running.delete(payload), errors);
      const { query, variables, operationName, extensions } = payload;
      const params = { query, variables, operationName, extensions } as GraphQLParams;
      // Each operation is admitted anew, since the token may have expired since the connection was made.
      const own = arrivalWith(connectionParams);
      const result = await intake.admit(own, (visit) => options.run(params, visit, controller.signal));
      if (isFailed(result)) return ending([toGraphqlError(result, arrival.requestId, undefined, intake)]);
      // The library wants something to execute. What it executes hands back this result.
      if (isAsyncIterable(result)) return { schema, document: STAND_IN, rootValue: asGenerator(result, controller) };
      const complete = withReply(completeErrors(result, own.requestId), own.wire?.take(true), intake.log);
      return complete.errors && !("data" in complete)
        ? ending(complete.errors)
        : { schema, document: STAND_IN, rootValue: complete };
    },
    execute: ({ rootValue }) => rootValue as ExecutionResult,
    onError(_context, _id, payload, errors) {
      running.delete(payload);
      return errors.map((error) => {
        const { http: _status, ...extensions } = error.extensions;
        return new GraphQLError(error.message, { nodes: error.nodes, path: error.path, extensions }).toJSON();
      });
    },
    onComplete: (_context, _id, payload) => void running.delete(payload),
  });

  const goAway = (): void => socket.close(1001, "The server is stopping");
  socket.onerror = () => {};
  socket.onopen = () => {
    stopping.addEventListener("abort", goAway);
    const closed = server.opened({
      // The handshake has agreed on it, and not every runtime tells the server side so.
      protocol: GRAPHQL_TRANSPORT_WS_PROTOCOL,
      async send(data) {
        if (socket.readyState === WebSocket.OPEN) socket.send(data);
        while (socket.readyState === WebSocket.OPEN && socket.bufferedAmount > limits.unsentBytes * WAITING_SHARE) {
          await sleep(20);
        }
      },
      close: (code, reason) => socket.close(code, fitReason(reason)),
      onMessage(receive) {
        socket.onmessage = ({ data }) => {
          if (typeof data !== "string" || isTooLarge(data, intake)) {
            return socket.close(CloseCode.BadRequest, "A message must be text within the size limit");
          }
          // A client that sends without reading would pile up answers.
          if (socket.bufferedAmount > limits.unsentBytes) {
            return socket.close(CloseCode.BadRequest, "The client does not read");
          }
          receive(data).catch((error) => {
            if (String(error).includes("Unexpected message of type")) {
              return socket.close(CloseCode.BadRequest, "Only a server sends messages of this type");
            }
            intake.log.error("A WebSocket message failed", { requestId: arrival.requestId, error });
            socket.close(CloseCode.InternalServerError, "Internal error");
          });
        };
      },
    }, undefined);
    socket.onclose = ({ code, reason }) => {
      stopping.removeEventListener("abort", goAway);
      for (const controller of running.values()) controller.abort();
      closed(code, reason).catch(() => {});
    };
  };
  return response;
}

function fitReason(reason = ""): string {
  return reason.slice(0, new TextEncoder().encodeInto(reason, new Uint8Array(MAX_REASON_BYTES)).read);
}

function isTooLarge(text: string, intake: Intake): boolean {
  if (text.length > intake.maxBodyBytes) return true;
  const bytes = new TextEncoder().encode(text);
  return bytes.length > intake.maxBodyBytes || checkValues(bytes, intake) !== undefined;
}

/** The library ends a stream only if it looks like a generator. Aborting first lets a waiting one end at once. */
function asGenerator(
  results: AsyncIterable<ExecutionResult>,
  controller: AbortController,
): AsyncIterableIterator<ExecutionResult> {
  const source = results[Symbol.asyncIterator]();
  const iterator: AsyncIterableIterator<ExecutionResult> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () =>
      source.next().then((step) => controller.signal.aborted ? { done: true, value: undefined } : step, (error) => {
        if (controller.signal.aborted) return { done: true, value: undefined };
        throw error;
      }),
    async return() {
      controller.abort();
      await source.return?.();
      return { done: true, value: undefined };
    },
  };
  return iterator;
}
