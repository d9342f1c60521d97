import type { DescMethod, Message } from "@bufbuild/protobuf";
import type { Init, RequestOf, ResponseOf } from "../values/messages.ts";
import { type Adapter, type Exposure, methodName, type Operation, requireMethod } from "./operation.ts";
import { refuseUnknown } from "./options.ts";

export interface Deprecation {
  readonly version: number;
  /** When the version became, or will become, deprecated. */
  readonly since: Date;
  /** When it may stop working. */
  readonly sunset?: Date;
  /** The URL of a page that tells how to move on. */
  readonly link?: string;
}

type Shape<T> = T extends Message ? { [K in Exclude<keyof T, keyof Message>]-?: Shape<T[K]> }
  : T extends readonly (infer Item)[] ? Shape<Item>[]
  : T;

/** A mapping function, which may be left out where both messages have the same fields. */
type Mapping<Name extends string, From, To> = [Shape<From>, Shape<To>] extends [Shape<To>, Shape<From>]
  ? { readonly [K in Name]?: (message: From) => Init<To> }
  : { readonly [K in Name]: (message: From) => Init<To> };

export type AdaptOptions<Old extends DescMethod, New extends DescMethod> =
  & Exposure<Old>
  & {
    readonly to: Operation<New>;
    /** The old names of fields in violations, such as `{ "price.amountMinor": "priceCents" }`. */
    readonly fields?: Readonly<Record<string, string>>;
  }
  & NoInfer<Mapping<"request", RequestOf<Old>, RequestOf<New>>>
  & NoInfer<Mapping<"response", ResponseOf<New>, ResponseOf<Old>>>;

/**
 * Serves an old version of a method with the handler of a newer one. Access, validation, limits, cache and idempotency
 * keys are those of the newer operation, and shared with it. So is its place in GraphQL, unless `graphql` is given,
 * and its `http`, with the old version in the path.
 */
export function adapt<Old extends DescMethod, New extends DescMethod>(
  method: Old,
  options: AdaptOptions<Old, New>,
): Operation<Old> {
  requireMethod("adapt", method);
  const known = {
    to: true,
    request: true,
    response: true,
    fields: true,
    graphql: true,
    http: true,
    mcp: true,
  } as const;
  refuseUnknown(`The adapter of ${methodName(method)}`, options, known);
  const same = (message: unknown): unknown => message;
  const { to, request = same, response = same, fields = {}, ...exposure } = options as
    & Partial<Pick<Adapter, "request" | "response" | "fields">>
    & {
      to: Operation;
    };
  return {
    kind: to.kind,
    method,
    spec: to.spec,
    // The newer operation is the tool.
    exposure: { ...to.exposure, mcp: undefined, ...exposure },
    adapters: [{ from: method, to: to.method, request, response, fields, exposure }, ...to.adapters],
  };
}

export function versionOf(method: DescMethod): number {
  return versionOfPackage(method.parent.file.proto.package);
}

/** 2 for `shop.catalog.v2` and `v2beta1`, and 1 where a package names no version. */
export function versionOfPackage(name: string): number {
  const match = /(?:^|\.)v([1-9]\d*)(?:p\d+)?(?:(?:alpha|beta|test)\w*)?(?=\.|$)/.exec(name);
  return match ? Number(match[1]) : 1;
}
