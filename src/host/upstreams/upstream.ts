import type { DescMethod, DescService } from "@bufbuild/protobuf";
import * as v from "valibot";
import type { Mapping } from "../../gateway/graphql/schema/model/mapping.ts";
import { SUGGESTED } from "../../gateway/graphql/schema/roots/place.ts";
import { OwnCredentials } from "../../gateway/identity/authenticators/credentials.ts";
import { WHERE_ANNOTATED } from "../../gateway/rest/options.ts";
import { RemoteTarget } from "../../gateway/rpc/call/remote-target.ts";
import { sendable } from "../../gateway/rpc/call/unary.ts";
import { dependency } from "../../mediator/declare/dependency.ts";
import type { Module } from "../../mediator/declare/module.ts";
import {
  type Declarations,
  methodName,
  type Operation,
  operation,
  takesStream,
} from "../../mediator/declare/operation.ts";
import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";
import { refuseUnknownOptions } from "../../mediator/declare/use-cases.ts";
import { versionOf } from "../../mediator/declare/versions.ts";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import { mapRequests } from "../../mediator/dispatch/streams.ts";
import type { Access } from "../../mediator/features/access/rules.ts";
import type { CacheOptions } from "../../mediator/features/cache/cache.ts";
import type { Concurrency } from "../../mediator/features/concurrency/concurrency.ts";
import type { PagingOptions } from "../../mediator/features/paging/cursors.ts";
import type { Validator } from "../../mediator/features/validation/validator.ts";
import { buildAnswer, type RequestOf } from "../../mediator/values/messages.ts";
import type { Result } from "../../mediator/values/result.ts";
import { Network } from "../settings/remote-urls.ts";
import type { TlsOptions } from "../tls/options.ts";
import { masked } from "./masking.ts";
import { headersToForward } from "./metadata/forwarding.ts";
import { checkMetadata, fixedHeaders, forwarded, returned } from "./metadata/names.ts";
import { returning } from "./metadata/returning.ts";
import { seemsToRead } from "./reading-names.ts";
import { serviceSettings } from "./service-settings.ts";
import { toolNames } from "./tool-names.ts";
import { distinctNames, kindOf, kindsByPattern } from "./upstream-methods.ts";

export interface UpstreamMethod<M extends DescMethod = DescMethod> extends
  Partial<
    Pick<
      Declarations<M, boolean, undefined, never>,
      "graphql" | "http" | "mcp" | "rateLimit" | "timeout" | "logPayloads"
    >
  > {
  readonly access?: Access;
  readonly input?: Validator;
  readonly concurrency?: number | Concurrency;
  /** Overrides what the contract suggests. A query is a GraphQL query, and is tried again if it gets no answer. */
  readonly kind?: "query" | "command";
  readonly cache?: CacheOptions<RequestOf<M>>;
  /** For a Tenon service: the same as its own operation declares, so that a connection has its cursors. */
  readonly paging?: PagingOptions;
}

export interface UpstreamOptions<S extends DescService>
  extends Pick<Module, "name" | "grants" | "behaviors" | "deprecations" | "graphql" | "protoFiles"> {
  /** `grpc(s)://` or `http(s)://`, and several separated by commas. The setting `TENON_UPSTREAM_<NAME>` overrides it. */
  readonly url?: string;
  /** For `grpcs://` and `https://`. `TENON_UPSTREAM_<NAME>_CA`, `_CERT`, `_KEY` and `_SERVER_NAME` override it. */
  readonly tls?: TlsOptions;
  /** For every method, unless `methods` says otherwise. */
  readonly defaults?: Pick<UpstreamMethod, "access" | "timeout"> & {
    readonly graphql?: boolean;
    /** Serves each `google.api.http` annotation. One that cannot be served is named in a warning. */
    readonly http?: boolean;
    /** Makes a tool of each method that does not stream and that clients may call. */
    readonly mcp?: boolean;
  };
  readonly methods?: { readonly [Name in keyof S["method"]]?: UpstreamMethod<S["method"][Name]> };
  /** Methods that only read, by name or by a pattern such as `*Status`. A `kind` in `methods` comes first. */
  readonly queries?: readonly string[];
  /** Methods that write, in the same forms. */
  readonly mutations?: readonly string[];
  /** Sends the caller's bearer token on. Default: the service learns nothing of the caller. */
  readonly forwardToken?: boolean;
  /** The client's headers that the service gets. A name may be in any case, and may end in `*`. */
  readonly forwardHeaders?: readonly string[];
  /** Sent with every call, in place of any that a client sends by the same name. */
  readonly headers?: Readonly<Record<string, string>>;
  /** The service's headers and trailers that the client gets. A name may be in any case, and may end in `*`. */
  readonly returnHeaders?: readonly string[];
  /** Serves all methods in this API version. Default: the version of each one's package. */
  readonly version?: number;
}

const OPTIONS: OptionNames<UpstreamOptions<DescService>> = {
  name: true,
  url: true,
  tls: true,
  defaults: true,
  methods: true,
  queries: true,
  mutations: true,
  forwardToken: true,
  forwardHeaders: true,
  headers: true,
  returnHeaders: true,
  version: true,
  grants: true,
  behaviors: true,
  deprecations: true,
  graphql: true,
  protoFiles: true,
};
const DEFAULTS: OptionNames<Required<UpstreamOptions<DescService>>["defaults"]> = {
  access: true,
  timeout: true,
  graphql: true,
  http: true,
  mcp: true,
};
const METHOD_OPTIONS: OptionNames<UpstreamMethod> = {
  access: true,
  input: true,
  kind: true,
  cache: true,
  paging: true,
  graphql: true,
  http: true,
  mcp: true,
  rateLimit: true,
  concurrency: true,
  timeout: true,
  logPayloads: true,
};

/** A module without handlers, whose calls pass the pipeline and then go to an existing gRPC or Connect service. */
export function upstream<S extends DescService>(services: S | readonly S[], options: UpstreamOptions<S>): Module {
  return upstreamAmong([services].flat() as DescService[], options as UpstreamOptions<DescService>, {});
}

export interface Neighbourhood {
  /** The services of all upstreams that share a schema, its own among them. Their methods get distinct names. */
  readonly services?: readonly DescService[];
  /** In place of `methods`, whose keys cannot tell the methods of two services apart. */
  readonly optionsOf?: (method: DescMethod) => UpstreamMethod;
}

export function upstreamAmong(
  services: readonly DescService[],
  options: UpstreamOptions<DescService>,
  { services: together = services, optionsOf }: Neighbourhood,
): Module {
  const {
    url,
    tls,
    defaults,
    methods = {},
    queries,
    mutations,
    forwardToken = false,
    forwardHeaders,
    headers,
    returnHeaders,
    version,
    ...module
  } = options;
  const subject = `The upstream "${module.name}"`;
  refuseUnknown(subject, options, OPTIONS);
  refuseUnknown(`${subject}, in defaults,`, defaults, DEFAULTS);
  const metadata = { forwardHeaders, headers, returnHeaders };
  checkMetadata(subject, metadata);
  const [sends, fixed, returns] = [forwarded(metadata), fixedHeaders(metadata), returned(metadata)];
  const forwardsHeader = sends && ((name: string): boolean => sends(name) !== undefined);
  const passedOn = sends &&
    (({ dispatch, context }: Invocation): Record<string, string> =>
      headersToForward(dispatch.origin, sends, context.use(OwnCredentials)));
  const where = serviceSettings(module.name, { url, tls });
  const Target = dependency(`upstream ${module.name}`, {
    create({ use }) {
      const [{ urls, tls }, { dialWith, log }] = [where.service(use(where)), use(Network)];
      return new RemoteTarget(module.name, urls, { dial: dialWith(tls), log });
    },
    dispose: (target) => target.close(),
  });

  const all = services.flatMap((service) => service.methods);
  refuseUnknown(`${subject}, in methods,`, methods, Object.fromEntries(all.map(({ localName }) => [localName, true])));
  const named = together.flatMap((service) => service.methods);
  const byVersion = Map.groupBy(named, (method) => version ?? versionOf(method));
  const names = new Map<Mapping, Map<DescMethod, string>>();
  const namesIn = (mapping: Mapping): Map<DescMethod, string> => {
    if (!names.has(mapping)) {
      const distinct = [...byVersion.values()].flatMap((same) => [...distinctNames(same, mapping.rootName)]);
      names.set(mapping, new Map(distinct));
    }
    return names.get(mapping)!;
  };
  for (const [option, given] of Object.entries({ queries, mutations })) {
    if (given === undefined || (Array.isArray(given) && given.every((each) => typeof each === "string"))) continue;
    throw new TypeError(`${subject} needs ${option} to be a list of names or patterns, such as ["*Status"].`);
  }
  const kinds = kindsByPattern(all, { queries, mutations }, (problem, option) => {
    throw new TypeError(`${subject}, in ${option}: ${problem}`);
  });
  const tools = toolNames(named);

  const toOperation = (method: DescMethod): Operation => {
    const own = optionsOf?.(method) ??
      (Object.hasOwn(methods, method.localName) ? (methods as Record<string, UpstreamMethod>)[method.localName] : {});
    const { kind: stated = kinds.get(method), input, ...declared } = { ...defaults, ...own };
    const kind = stated ?? kindOf(method);
    refuseUnknown(`The upstream method ${methodName(method)}`, own, METHOD_OPTIONS);
    refuseUnknownOptions(kind, methodName(method), declared);
    const handle = (request: unknown, invocation: Invocation): unknown => {
      const { requestId, token, idempotencyKey, traceparent, tracestate } = invocation.dispatch.origin;
      const headers: Record<string, string> = { ...passedOn?.(invocation), "x-request-id": requestId };
      if (traceparent) headers.traceparent = traceparent;
      if (tracestate) headers.tracestate = tracestate;
      if (forwardToken && token) headers.authorization = `Bearer ${token}`;
      if (kind === "command" && idempotencyKey) headers["idempotency-key"] = encodeURIComponent(idempotencyKey);
      const build = (init: unknown): unknown => buildAnswer(method.input, init);
      const message = takesStream(method) ? mapRequests(request, build) : build(request);
      const call = {
        method,
        request: message,
        headers: sendable(Object.assign(headers, fixed)),
        hear: returns && returning(invocation, returns, invocation.context.use(OwnCredentials)),
        cancellation: invocation.cancellation,
        repeatable: kind !== "command",
      };
      const target = invocation.context.use(Target);
      const mask = (result: unknown): Result<unknown> => masked(result as Result<unknown>, invocation);
      return kind === "stream" ? mapRequests(target.stream(call), mask) : target.call(call).then(mask);
    };
    const fits = method.methodKind === "unary" && !declared.access?.internalOnly;
    const mcp = tools.has(method) && (own.mcp ?? (fits && defaults?.mcp));
    const spec = {
      ...declared,
      input: input && keepingUnlisted(input),
      // A guess from a whole name only places the field: it makes no call repeatable, and no tool read-only.
      [SUGGESTED]: (mapping: Mapping) => ({
        name: namesIn(mapping).get(method),
        reads: !stated && mapping.readsWholeNames ? kind !== "stream" && seemsToRead(method) : kind === "query",
      }),
      http: own.http ?? (defaults?.http ? WHERE_ANNOTATED : undefined),
      mcp: mcp && { name: tools.get(method), ...mcp === true ? {} : mcp },
      // Its effect is outside any transaction here, so only the service itself can make it happen once.
      idempotency: false,
      upstream: true,
      forwardsHeader,
      variesWith: passedOn,
      handle,
    };
    return { ...operation(kind, method, spec), version };
  };
  return { ...module, settings: where, handlers: all.map(toOperation) };
}

/** Valibot drops the fields of a nested object that its schema does not list, and the service still needs them. */
function keepingUnlisted(input: Validator): Validator {
  const lazy = v.lazyAsync((original) => v.pipeAsync(input, v.transform((output) => overlay(original, output))));
  // What reads a validator's rules finds them in `wrapped` and `entries`.
  return { ...lazy, ...{ wrapped: input }, ..."entries" in input && { entries: input.entries } };
}

function overlay(original: unknown, output: unknown): unknown {
  if (Array.isArray(original) && Array.isArray(output)) {
    return original.length === output.length ? output.map((item, index) => overlay(original[index], item)) : output;
  }
  const isPlain = (value: unknown): value is Record<string, unknown> =>
    typeof value === "object" && value !== null &&
    !(value instanceof Uint8Array || value instanceof Date || Array.isArray(value));
  if (!isPlain(original) || !isPlain(output)) return output;
  const changed = Object.entries(output).map(([key, value]) => [key, overlay(original[key], value)]);
  // Only messages are completed: in a map, a key that the validator removed stays removed.
  return { ..."$typeName" in original && original, ...Object.fromEntries(changed) };
}
