import type { CacheOptions, Concurrency, IdempotencyOptions, RateLimit, Resource } from "./declarations.ts";
import type { Operation, Spec } from "./operation.ts";
import { type OptionNames, refuseUnknown } from "./options.ts";
import type { PagingOptions } from "../features/paging/cursors.ts";

const COMMON = {
  access: true,
  resource: true,
  input: true,
  validate: true,
  graphql: true,
  rateLimit: true,
  concurrency: true,
  timeout: true,
  logPayloads: true,
  handle: true,
} as const;

const BY_KIND = {
  command: { ...COMMON, idempotency: true, onCancel: true },
  query: { ...COMMON, cache: true, paging: true },
  stream: COMMON,
} as const;

const NESTED: {
  readonly resource: OptionNames<Resource>;
  readonly rateLimit: OptionNames<RateLimit>;
  readonly concurrency: OptionNames<Concurrency>;
  readonly cache: OptionNames<CacheOptions>;
  readonly paging: OptionNames<PagingOptions>;
  readonly idempotency: OptionNames<IdempotencyOptions>;
} = {
  resource: { name: true, load: true, allow: true, hide: true },
  rateLimit: { limit: true, per: true, by: true, count: true },
  concurrency: { limit: true, queue: true },
  cache: { ttl: true, slideUpTo: true, shared: true, tags: true },
  paging: { by: true, defaultSize: true, maxSize: true },
  idempotency: { required: true, ttl: true },
};

export function refuseUnknownOptions(kind: Operation["kind"], name: string, spec: object): void {
  refuseUnknown(`The ${kind} ${name}`, spec, BY_KIND[kind]);
  for (const [option, known] of Object.entries(NESTED)) {
    for (const each of [(spec as Spec)[option as keyof typeof NESTED]].flat()) {
      refuseUnknown(`The ${option} of ${name}`, each, known);
    }
  }
}
