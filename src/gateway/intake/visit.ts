import { create, type DescMethod } from "@bufbuild/protobuf";
import type { Module } from "../../mediator/declare/module.ts";
import type { Origin } from "../../mediator/dispatch/caller.ts";
import type { Pipeline } from "../../mediator/dispatch/compose.ts";
import type { MethodEndpoint, RouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import { wrapStream } from "../../mediator/dispatch/streams.ts";
import type { Exchange } from "../../mediator/features/routes/exchange.ts";
import type { CancellationSources, Requester } from "../../mediator/time/cancellation.ts";
import { digestJson } from "../../mediator/values/as-sent.ts";
import { toRequest } from "../../mediator/values/requests.ts";
import type { Result } from "../../mediator/values/result.ts";
import type { ClientWire } from "../identity/client-wire.ts";
import type { OpenStreams } from "./open-streams.ts";

export interface VisitOptions extends Omit<CancellationSources, "parent"> {
  /** The request as it was sent, if that was JSON. An idempotency key then also covers fields that are not known. */
  readonly json?: Uint8Array;
  /** Whether the transport has taken the place of this call's stream among the intake's `streams`. */
  readonly counted?: boolean;
}

/** A request that has been admitted and identified. It is a transport's only way into the mediator. */
export class Visit {
  readonly #mediator: Mediator;
  readonly #streams: OpenStreams;
  #commands: Map<string, number> | undefined;

  constructor(mediator: Mediator, streams: OpenStreams, readonly origin: Origin, readonly wire: ClientWire) {
    this.#mediator = mediator;
    this.#streams = streams;
  }

  /** Runs a method on a message that nobody else holds. A stream answers with a `ResultStream`. */
  dispatch(method: DescMethod, request: unknown, options: VisitOptions): Promise<Result<unknown>> {
    const { client, signal, timeoutMs, json, counted } = options;
    const route = this.#mediator.find(method);
    this.wire.calls++;
    const run = (origin: Origin): Promise<Result<unknown>> =>
      this.#mediator.dispatch(route, request, { origin, client, signal, timeoutMs });
    const origin = this.#originFor(route);
    if (route.info.kind === "stream" && !counted) {
      const release = this.#streams.take(signal ?? client?.signal);
      return release
        ? run(origin).then((opened) => wrapStream(opened, { end: release }))
        : Promise.resolve(this.#streams.full);
    }
    if (!json || origin.idempotencyKey === undefined || method.methodKind !== "unary") return run(origin);
    return digestJson(origin.idempotencyKey, json).then((jsonDigest) => run({ ...origin, jsonDigest }));
  }

  /** The same, from a request's fields. */
  async call(method: DescMethod, fields: unknown, options: VisitOptions): Promise<Result<unknown>> {
    const request = toRequest(this.#mediator.find(method).method.input, fields);
    return request.ok ? await this.dispatch(method, request.value, options) : request;
  }

  /** The same visit, for a message that says what headers say otherwise. */
  with(said: Pick<Origin, "traceparent" | "tracestate" | "idempotencyKey">): Visit {
    return new Visit(this.#mediator, this.#streams, { ...this.origin, ...said }, this.wire);
  }

  /** Runs one of Tenon's own queries as the caller, in the other process that hosts `module`. */
  askHostOf(module: Module, method: DescMethod, fields: object, client: Requester): Promise<Result<unknown>> {
    const route = this.#mediator.toHostOf(module, method);
    return this.#mediator.dispatch(route, create(method.input, { ...fields }), { origin: this.origin, client });
  }

  /** Runs a route. Its result may hold a response. */
  fetch(route: RouteEndpoint & Pipeline, params: object, exchange: Exchange): Promise<Result<unknown>> {
    const { signal } = exchange.lifetime;
    return this.#mediator.dispatch(route, params, { origin: this.origin, signal, frame: { exchange } });
  }

  /** One request has one idempotency key but may run a command twice, so each repeat gets a key of its own. */
  #originFor({ key, info }: MethodEndpoint): Origin {
    const { origin } = this;
    if (origin.idempotencyKey === undefined || info.kind !== "command") return origin;
    const repeats = (this.#commands ??= new Map()).get(key) ?? 0;
    this.#commands.set(key, repeats + 1);
    // No header can hold a line break, so no client can send these keys.
    return repeats === 0 ? origin : { ...origin, idempotencyKey: `${origin.idempotencyKey}\n${repeats}` };
  }
}
