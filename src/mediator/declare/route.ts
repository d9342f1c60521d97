import type { Access } from "../features/access/rules.ts";
import type { Concurrency } from "../features/concurrency/concurrency.ts";
import type { IdempotencyOptions } from "../features/idempotency/idempotency.ts";
import type { RateLimit } from "../features/rate-limit/rate-limit.ts";
import type { Resource } from "../features/resource/resource.ts";
import type { Fitting, ValidatedFields } from "../features/validation/request-types.ts";
import type { Duration } from "../time/duration.ts";
import type { Awaitable, Failed } from "../values/result.ts";
import type { CommandContext, Context } from "./context.ts";
import type { HttpRoute } from "./http-route.ts";
import type { ContextFor, Having, Spec } from "./operation.ts";
import { type OptionNames, refuseOther, refuseUnknown } from "./options.ts";
import { refuseUnknownFields } from "./use-cases.ts";

type NamesIn<Path extends string> = Path extends `${string}{${infer Variable}}${infer Rest}`
  ? (Variable extends `${infer Name}=${string}` ? Name : Variable) | NamesIn<Rest>
  : never;

type Params<Path extends string> = string extends Path ? Record<string, string> : { [Name in NamesIn<Path>]: string };

type Kind = "command" | "query";

/** The methods that HTTP calls safe. */
type Reading = "GET" | "HEAD" | "OPTIONS" | "QUERY";
const READING: readonly Reading[] = ["GET", "HEAD", "OPTIONS", "QUERY"];

type KindOf<Method extends string, Given> = [Given] extends [never]
  ? Uppercase<Method> extends Reading ? "query" : "command"
  : Given;

export interface RouteOptions<
  Method extends string,
  Path extends string,
  NeedsUser extends boolean,
  V,
  Loaded,
  Given extends Kind,
> {
  readonly access: Access<NeedsUser>;
  /** Default: a query for GET, HEAD, OPTIONS and QUERY, and a command for every other method. */
  readonly kind?: Given;
  /** A Valibot schema over the path's parameters. */
  readonly input?: Fitting<V, Params<Path>>;
  readonly resource?: Resource<ValidatedFields<Params<Path>, V>, Loaded>;
  /** Until the handler has answered, which includes reading the body. Default: the `TENON_TIMEOUT` setting. */
  readonly timeout?: Duration;
  readonly rateLimit?: RateLimit<Params<Path>> | readonly RateLimit<Params<Path>>[];
  readonly concurrency?: number | Concurrency;
  /** A command honours an `Idempotency-Key`. Say `false` where the response holds a secret, is large or is live. */
  readonly idempotency?: false | IdempotencyOptions;
  /** Default: the `TENON_MAX_BODY_BYTES` setting. */
  readonly maxBodyBytes?: number;
  /** Takes a form that a page of any site posts, as an identity provider's does. No cookie then names a caller. */
  readonly anySite?: boolean;
  handle(
    request: Request,
    context:
      & ContextFor<KindOf<Method, NoInfer<Given>> extends "query" ? Context : CommandContext, NeedsUser>
      & Having<"resource", Loaded>
      & { readonly params: ValidatedFields<Params<Path>, V> },
  ): Awaitable<Response | Failed>;
}

const OPTIONS: OptionNames<RouteOptions<string, string, boolean, undefined, never, Kind>> = {
  access: true,
  kind: true,
  input: true,
  resource: true,
  timeout: true,
  rateLimit: true,
  concurrency: true,
  idempotency: true,
  maxBodyBytes: true,
  anySite: true,
  handle: true,
};

/** A use case that speaks plain HTTP, such as a webhook, an upload or a download. */
export function route<
  Method extends string,
  Path extends string,
  NeedsUser extends boolean,
  V = undefined,
  Loaded = never,
  Given extends Kind = never,
>(method: Method, path: Path, options: RouteOptions<Method, Path, NeedsUser, V, Loaded, Given>): HttpRoute {
  const upper = String(method).toUpperCase();
  // No web `Request` can have one of the last three.
  if (!/^[A-Z][A-Z-]*$/.test(upper) || /^(CONNECT|TRAC[EK])$/.test(upper) || typeof options !== "object") {
    throw new TypeError('route() takes a method, a path and options, as in route("GET", "/products/{id}", { ... }).');
  }
  const subject = `route ${upper} ${path}`;
  refuseUnknown(`The ${subject}`, options, OPTIONS);
  refuseUnknownFields(`the ${subject}`, options);
  refuseOther(`The ${subject}`, "kind", options.kind, ["command", "query"]);
  const writes = options.kind ? options.kind === "command" : !READING.some((each) => each === upper);
  // The signature has checked the options against the path. From here on, parameters are `unknown`.
  return { kind: "route", http: { method: upper, path }, writes, spec: options as object as Spec };
}
