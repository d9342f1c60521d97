import type { DescMessage, DescMethod, Message, Registry } from "@bufbuild/protobuf";
import type { Module } from "../../mediator/declare/module.ts";
import type { Pipeline } from "../../mediator/dispatch/compose.ts";
import type { MethodEndpoint, RouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import type { SessionWatch } from "../../mediator/features/deadline/caller-end.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Watchlist } from "../../mediator/time/watchlist.ts";
import { type Awaitable, type Failed, internalError, type Result } from "../../mediator/values/result.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import type { IsWithheld } from "../contracts/withheld-fields.ts";
import { registryOf } from "../contracts/registry.ts";
import { UnwritableError } from "../contracts/unwritable.ts";
import { largestUpload, uploadLimitOf } from "../contracts/upload-limits.ts";
import type { OfferSchemes } from "../identity/authenticators/challenges.ts";
import { type Arrival, ClientWire } from "../identity/client-wire.ts";
import type { Identify } from "../identity/identify.ts";
import { MAX_PART_BYTES } from "../routes/tunnel/parts.ts";
import { RouteService } from "../rpc/standard/gen/tenon/routes/v1/routes_pb.ts";
import { Admission } from "./admission.ts";
import { ArrivingBytes } from "./body/arriving-bytes.ts";
import { BodyTimer } from "./body/body-timer.ts";
import { decodeMessage, type Decoding, type Encoded } from "./body/decode.ts";
import type { BodyLimits } from "./body/incoming-body.ts";
import type { MessageLimits } from "./body/message-size.ts";
import { readBody } from "./body/plain-body.ts";
import { type HeaderCheck, headerCheck } from "./header-size.ts";
import { OpenStreams } from "./open-streams.ts";
import type { ProblemDetails } from "./problem.ts";
import { Visit } from "./visit.ts";

export interface RequestLimits extends MessageLimits {
  readonly inFlight: number;
  readonly streams: number;
  readonly headerBytes: number;
  readonly bodyBytes: number;
  readonly arrivingBytes: number;
  readonly bodyTimeoutMs: number;
}

export interface IntakeOptions {
  readonly identify: Identify;
  /** The headers that the application's authenticators read. */
  readonly credentialHeaders?: readonly string[];
  readonly offerSchemes?: OfferSchemes;
  /** Whether a module passes this header on to an existing service. */
  readonly isForwarded?: (name: string) => boolean;
  readonly limits: RequestLimits;
  /** The other origins whose pages may call, or `*`. */
  readonly origins: readonly string[];
  readonly stopping: AbortSignal;
  readonly watchlist: Watchlist | undefined;
  readonly isHidden: KnownTypes["isHidden"];
  readonly isWithheld?: IsWithheld;
  readonly sessions?: SessionWatch;
  readonly shapeFailure?: (problem: ProblemDetails) => unknown;
}

/** What the length in a message's frame can say. */
const MOST_MESSAGE_BYTES = 2 ** 32 - 1;

/** The guards that every transport passes. A transport gets this and never the mediator, so it cannot skip them. */
export class Intake implements BodyLimits, Decoding, KnownTypes {
  readonly routes: readonly MethodEndpoint[];
  readonly httpRoutes: readonly (RouteEndpoint & Pipeline)[];
  readonly log: Logger;
  readonly registry: Registry;
  readonly isHidden: KnownTypes["isHidden"];
  readonly isWithheld: IsWithheld | undefined;
  readonly stopping: AbortSignal;
  readonly admission: Admission;
  readonly streams: OpenStreams;
  readonly checkHeaderSize: HeaderCheck | undefined;
  readonly maxBodyBytes: number;
  readonly arriving: ArrivingBytes;
  readonly bodyTimer: BodyTimer;
  readonly watchlist: Watchlist | undefined;
  readonly sessions: SessionWatch | undefined;
  readonly shapeFailure: IntakeOptions["shapeFailure"];
  readonly messageLimits: MessageLimits;
  readonly identify: Identify;
  readonly credentialHeaders: readonly string[];
  readonly offerSchemes: OfferSchemes | undefined;
  readonly isForwarded: IntakeOptions["isForwarded"];
  readonly origins: readonly string[];
  readonly #mediator: Mediator;
  readonly #maxBytes: ReadonlyMap<DescMethod, number>;

  constructor(mediator: Mediator, options: IntakeOptions) {
    const { identify, credentialHeaders = [], limits, origins, stopping, watchlist, isHidden, sessions } = options;
    this.routes = mediator.routes;
    this.httpRoutes = mediator.httpRoutes;
    this.watchlist = watchlist;
    this.sessions = sessions;
    this.shapeFailure = options.shapeFailure;
    this.log = mediator.log;
    this.registry = registryOf(mediator.routes);
    this.isHidden = isHidden;
    this.isWithheld = options.isWithheld;
    this.stopping = stopping;
    this.admission = new Admission(limits.inFlight);
    this.streams = new OpenStreams(limits.streams);
    this.checkHeaderSize = headerCheck(limits.headerBytes);
    this.maxBodyBytes = limits.bodyBytes;
    // One request of the largest size always fits.
    this.arriving = new ArrivingBytes(Math.max(limits.arrivingBytes, limits.bodyBytes + largestUpload(this.routes)));
    this.bodyTimer = new BodyTimer(limits.bodyTimeoutMs, watchlist);
    this.messageLimits = limits;
    this.identify = identify;
    this.credentialHeaders = credentialHeaders;
    this.offerSchemes = options.offerSchemes;
    this.isForwarded = options.isForwarded;
    this.origins = origins;
    this.#mediator = mediator;
    this.#maxBytes = new Map(
      this.routes.filter(uploadLimitOf)
        .map((route) => [route.method, Math.min(limits.bodyBytes + uploadLimitOf(route), MOST_MESSAGE_BYTES)]),
    );
  }

  /** Counts a request as in flight while `serve` runs, and tells it who is calling. Or says why it is refused. */
  async admit<T>(arrival: Arrival, serve: (visit: Visit) => Awaitable<T>, callee?: Module): Promise<T | Failed> {
    const refused = this.admission.enter();
    if (refused) return refused;
    try {
      const wire = arrival.wire = new ClientWire(arrival);
      const origin = await this.identify(arrival, callee);
      return origin.ok ? await serve(new Visit(this.#mediator, this.streams, origin.value, wire)) : origin;
    } finally {
      this.admission.leave();
    }
  }

  /** The largest request message of a method. It has room for an upload, which another process may pass on. */
  maxBytesOf(method: DescMethod): number {
    return this.#maxBytes.get(method) ?? (method.parent === RouteService ? MAX_PART_BYTES : this.maxBodyBytes);
  }

  /** A request's whole body, within the limits of size and time. */
  read(request: Request, maxBytes: number = this.maxBodyBytes): Promise<Uint8Array<ArrayBuffer> | Failed> {
    return readBody(request, this, maxBytes);
  }

  /** A request message, within the limits of values and nesting. */
  decode(desc: DescMessage, encoded: Encoded): Result<Message> {
    return decodeMessage(desc, encoded, this);
  }

  /** Does for an error outside the pipeline what the error boundary does inside it. */
  hide(error: unknown, requestId: string, message = "The gateway failed"): Failed {
    this.log.error(message, { requestId, error });
    return error instanceof UnwritableError ? error.failed : internalError(requestId);
  }
}
