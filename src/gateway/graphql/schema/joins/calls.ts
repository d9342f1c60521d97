import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { MAX_PAGE_SIZE } from "../../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { toRequest } from "../../../../mediator/values/requests.ts";
import { type Awaitable, fail, type Failed, type Result } from "../../../../mediator/values/result.ts";
import type { Exchange } from "../../execute/context.ts";
import type { Values } from "../types/inputs.ts";
import { isNoKey } from "./keys.ts";
import type { JoinOptions } from "./options.ts";
import type { Listing } from "../connections/listing.ts";
import { anyShape, type PagedShape, standardShape } from "../connections/paged-shape.ts";

/** What a client's arguments ask of a join. */
export interface Asked {
  /** Sent along with the keys. */
  readonly fields: Values;
  /** How many to give for each key. */
  readonly size: number;
  /** For a connection, the arguments that choose its page. */
  readonly position?: Values;
  /** Puts a failure into the names of the arguments. */
  explain(failed: Failed): Failed;
}

export const NO_ARGUMENTS: Asked = { fields: {}, size: Infinity, explain: (failed) => failed };

/** How a join gets its messages from a query. */
export interface Lookup {
  readonly target: DescMessage;
  /** Whether one key gives a list of them. */
  readonly several: boolean;
  /** The request's field that takes the key or the keys. */
  readonly argument: DescField;
  /** Set if one key gives a connection. */
  readonly listing?: Listing;
  /** For each key its value, `null` if there is none, or the error of the call that asked for it. */
  fetch(keys: readonly unknown[], exchange: Exchange, asked?: Asked): Promise<unknown[]>;
}

/** The calls that one request of a join may take to read its pages. */
const MAX_PAGES = 200;

export function shapeOf(method: DescMethod): PagedShape | undefined {
  return standardShape(method) ?? anyShape(method);
}

/** The request's field that is told how many to give for each key. */
export function sizeFieldOf({ many }: JoinOptions, { input }: DescMethod): DescField | undefined {
  return input.field[typeof many === "object" && many.sizeField || "first"];
}

/** What `buildMessage` takes for one field. */
export function initOf({ oneof, localName }: DescField, value: unknown): Values {
  return oneof ? { [oneof.localName]: { case: localName, value } } : { [localName]: value };
}

export function send(route: MethodEndpoint, fields: Values, exchange: Exchange): Awaitable<Result<unknown>> {
  const request = toRequest(route.method.input, fields);
  return request.ok ? exchange.dispatch(route, request.value) : request;
}

/** Reads the pages of a query's answers, within a bound for all of them. */
export class PageReader {
  #calls = 0;
  readonly #route: MethodEndpoint;
  readonly #shape: PagedShape | undefined;
  readonly #exchange: Exchange;

  constructor(route: MethodEndpoint, shape: PagedShape | undefined, exchange: Exchange) {
    this.#route = route;
    this.#shape = shape;
    this.#exchange = exchange;
  }

  /** Whether the query has answered, so that a failure is not about the keys. */
  get hasAnswered(): boolean {
    return this.#calls > 0;
  }

  /** Gives each page to `take`, for as long as that asks for more. */
  async read(fields: Values, take: (response: AnyMessage, isLast: boolean) => boolean): Promise<Failed | undefined> {
    const [route, shape] = [this.#route, this.#shape];
    while (this.#calls < MAX_PAGES) {
      const result = await send(route, fields, this.#exchange);
      if (!result.ok) return result;
      this.#calls++;
      const response = result.value as AnyMessage;
      const isLast = !shape || isNoKey(response[shape.next.localName]);
      if (!take(response, isLast) || isLast) return undefined;
      fields = { ...fields, ...initOf(shape.token, response[shape.next.localName]) };
    }
    return fail(
      "RESOURCE_EXHAUSTED",
      "JOIN_TOO_MANY_PAGES",
      `${methodName(route.method)} has more than ${MAX_PAGES} pages for this field. Ask for fewer items.`,
    );
  }
}

/** Asks a paged query for pages of up to `wanted` items. */
export function pageSizeFor({ spec }: MethodEndpoint, shape: PagedShape | undefined, wanted: number): Values {
  return shape?.size ? initOf(shape.size, Math.min(wanted, spec.paging?.maxSize ?? MAX_PAGE_SIZE)) : {};
}
