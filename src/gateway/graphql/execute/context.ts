import type { DescMethod } from "@bufbuild/protobuf";
import type DataLoader from "dataloader";
import type { Origin } from "../../../mediator/dispatch/caller.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import type { Mediator } from "../../../mediator/dispatch/mediator.ts";
import type { Requester } from "../../../mediator/time/cancellation.ts";
import { toRequest } from "../../../mediator/values/requests.ts";
import type { Result } from "../../../mediator/values/result.ts";
import type { MessageLimits } from "../../intake/body/message-size.ts";
import { PackedValues } from "../../intake/body/packed-values.ts";
import type { AliasGrowth } from "../guards/alias-growth.ts";
import type { ResolverContext } from "../schema/options.ts";
import { toGraphqlError } from "./errors.ts";

/** One GraphQL operation's way into the mediator. */
export class Exchange {
  /** Set for an operation whose aliases must be measured. */
  aliasGrowth: AliasGrowth | undefined;
  readonly #mediator: Mediator;
  readonly #client: Requester;
  #loaders: Map<object, DataLoader<unknown, unknown>> | undefined;
  #commands: Map<string, number> | undefined;

  constructor(mediator: Mediator, readonly origin: Origin, client: Requester, readonly packed: PackedValues) {
    this.#mediator = mediator;
    this.#client = client;
  }

  /** Aborts when the client leaves. Reading it is slow, so only a subscription does. */
  get signal(): AbortSignal {
    return this.#client.signal;
  }

  get loaders(): Map<object, DataLoader<unknown, unknown>> {
    return this.#loaders ??= new Map();
  }

  dispatch(route: MethodEndpoint, request: unknown): Promise<Result<unknown>> {
    return this.#mediator.dispatch(this.#mediator.find(route.method), request, {
      origin: this.#originFor(route),
      client: this.#client,
    });
  }

  /** @throws GraphQLError */
  unwrap<T>(result: Result<T>): T {
    if (result.ok) return result.value;
    throw toGraphqlError(result, this.origin.requestId);
  }

  async call(method: DescMethod, init: unknown): Promise<unknown> {
    const route = this.#mediator.find(method);
    return this.unwrap(await this.dispatch(route, this.unwrap(toRequest(route.method.input, init))));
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

export interface GraphqlContext extends ResolverContext {
  readonly exchange: Exchange;
}

export function createContext(
  mediator: Mediator,
  origin: Origin,
  client: Requester,
  limits: MessageLimits,
): GraphqlContext {
  const exchange = new Exchange(mediator, origin, client, new PackedValues(limits));
  const { requestId, tenant, caller } = origin;
  // The response is a message of the method's output type.
  return { exchange, requestId, tenant, caller, call: (method, request) => exchange.call(method, request) as never };
}

export function exchangeOf(context: unknown): Exchange {
  // Every operation runs with a context from `createContext`.
  return (context as GraphqlContext).exchange;
}
