import type { DescMethod } from "@bufbuild/protobuf";
import type DataLoader from "dataloader";
import type { GraphQLError } from "graphql";
import type { Origin } from "../../../mediator/dispatch/caller.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import type { Logger } from "../../../mediator/observe/log.ts";
import type { Requester } from "../../../mediator/time/cancellation.ts";
import type { Failed, Result } from "../../../mediator/values/result.ts";
import type { ClientWire } from "../../identity/client-wire.ts";
import { PackedValues } from "../../intake/body/packed-values.ts";
import type { Intake } from "../../intake/intake.ts";
import type { Visit, VisitOptions } from "../../intake/visit.ts";
import type { ResolverContext } from "../schema/options.ts";
import type { Formats } from "../serve/accept.ts";
import { toGraphqlError } from "./errors.ts";

/** One GraphQL operation's way into the mediator. */
export class Exchange {
  readonly origin: Origin;
  readonly packed: PackedValues;
  /** Set for an operation whose response can be a stream. */
  formats: Formats | undefined;
  /** Whether the answer may hold one message in many places. */
  mayRepeat = false;
  readonly #intake: Intake;
  readonly #visit: Visit;
  #options: VisitOptions & { readonly client: Requester };
  #loaders: Map<object, DataLoader<unknown, unknown>> | undefined;
  #leftOut: GraphQLError[] | undefined;

  constructor(visit: Visit, client: Requester, intake: Intake, packed?: PackedValues) {
    this.origin = visit.origin;
    this.packed = packed ?? new PackedValues(intake.messageLimits);
    this.#intake = intake;
    this.#visit = visit;
    // Each subscription is counted as a whole, also a hand-written one.
    this.#options = { client, counted: true };
  }

  /** Aborts when the client leaves. Reading it is slow, so only a stream does. */
  get signal(): AbortSignal {
    return this.#options.client.signal;
  }

  get wire(): ClientWire {
    return this.#visit.wire;
  }

  get log(): Logger {
    return this.#intake.log;
  }

  get loaders(): Map<object, DataLoader<unknown, unknown>> {
    this.mayRepeat = true;
    return this.#loaders ??= new Map();
  }

  /** For another operation of the same request. */
  sibling(): Exchange {
    return new Exchange(this.#visit, this.#options.client, this.#intake, this.packed);
  }

  /** Lets the joins of two siblings that run together go in the same calls. */
  shareLoadersOf(sibling: Exchange): void {
    this.#loaders = sibling.loaders;
  }

  /** Cancels the calls from now on also when `signal` aborts. */
  cancelWith(signal: AbortSignal): void {
    this.#options = { ...this.#options, signal };
  }

  dispatch(route: MethodEndpoint, request: unknown): Promise<Result<unknown>> {
    return this.#visit.dispatch(route.method, request, this.#options);
  }

  /** Notes why an item is missing from a list. */
  leaveOut(error: GraphQLError): void {
    (this.#leftOut ??= []).push(error);
  }

  takeLeftOut(): GraphQLError[] | undefined {
    const errors = this.#leftOut;
    this.#leftOut = undefined;
    return errors;
  }

  /** @throws GraphQLError */
  unwrap<T>(result: Result<T>): T {
    if (result.ok) return result.value;
    throw this.errorOf(result);
  }

  errorOf(failed: Failed): GraphQLError {
    return toGraphqlError(failed, this.origin.requestId, undefined, this.#intake);
  }

  async call(method: DescMethod, init: unknown): Promise<unknown> {
    return this.unwrap(await this.#visit.call(method, init, this.#options));
  }
}

export interface GraphqlContext extends ResolverContext {
  readonly exchange: Exchange;
}

export function createContext(visit: Visit, client: Requester, intake: Intake): GraphqlContext {
  return contextOf(new Exchange(visit, client, intake));
}

export function contextOf(exchange: Exchange): GraphqlContext {
  const { requestId, tenant, caller } = exchange.origin;
  // The response is a message of the method's output type.
  return { exchange, requestId, tenant, caller, call: (method, request) => exchange.call(method, request) as never };
}

export function exchangeOf(context: unknown): Exchange {
  // Every operation runs with a context from `createContext`.
  return (context as GraphqlContext).exchange;
}
