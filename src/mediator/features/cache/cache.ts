import { fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import type { Context } from "../../declare/context.ts";
import { methodName } from "../../declare/operation.ts";
import type { OptionNames } from "../../declare/options.ts";
import { validatedForm } from "../../dispatch/as-validated.ts";
import type { Caller } from "../../dispatch/caller.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import type { Logger } from "../../observe/log.ts";
import { type Duration, toMilliseconds } from "../../time/duration.ts";
import { digest } from "../../values/digest.ts";
import { ok, type Result } from "../../values/result.ts";
import { type Attach, checkDurations, type Feature, type Services, type Step } from "../feature.ts";
import { apart, replyOf } from "../headers/headers.ts";
import { noteSharing, valuesOf } from "../headers/noting.ts";
import type { Validated } from "../validation/request-types.ts";
import { shapeOf } from "./contract-shape.ts";
import { Varying } from "./varying.ts";

export interface CacheOptions<Request = never> {
  readonly ttl: Duration;
  /** Makes each hit renew `ttl`, until the answer is this old. */
  readonly slideUpTo?: Duration;
  /** One answer for all callers of a tenant. Default: one for each caller. */
  readonly shared?: boolean;
  /** A command of this module drops the answer by calling `invalidate` with one of these. */
  readonly tags?: readonly string[] | ((request: Request, context: Context) => readonly string[]);
}

declare module "../../declare/operation.ts" {
  interface QueryOptions<M, NeedsUser, V, Loaded, Key> {
    readonly cache?: CacheOptions<Validated<M, V>>;
  }
  interface Spec {
    readonly cache?: CacheOptions<unknown>;
    /** What else belongs in the key, for a handler of Tenon's own that reads the wire unnoted. */
    readonly variesWith?: (invocation: Invocation) => unknown;
  }
}

declare module "../../declare/context.ts" {
  interface CommandContext {
    /** Drops the cached answers of this module that carry any of `tags`, once the command has committed. */
    readonly invalidate: (...tags: string[]) => void;
  }
}

const fields: OptionNames<CacheOptions> = { ttl: true, slideUpTo: true, shared: true, tags: true };

export const cache: Feature = {
  name: "cache",
  options: { cache: { kinds: ["query"], fields, needsOneRequest: true } },
  check: ({ spec }) => checkDurations(spec.cache?.ttl, spec.cache?.slideUpTo),
  keepsValues: ({ spec }) => Boolean(spec.cache),
  context: {
    invalidate: (invocation, { store, log }) => (...tags: string[]) => {
      const drop = async (): Promise<void> => await tolerate(store.delete(await tagKeys(invocation, tags)), log);
      invocation.requireWork("invalidate the cache").afterCommit(drop, { evenIfUnsure: true });
    },
  },
  create: caching,
};

/**
 * What a look-up gives to the calls that have waited for it: an answer to share, or else that each must run the
 * handler, or that the answer depends on headers which their keys lack.
 */
type Outcome = Result<string> | "personal" | "varies";

/**
 * Caches the answers of queries.
 *
 * Each tag has a random stamp in the store, and invalidating deletes it. An entry is stored under the stamps that were
 * current before its handler ran. So an entry whose tag was invalidated, expired or evicted can never be found again.
 */
function caching({ store, log, tracer }: Services): Attach {
  /** Running handlers, each resolving to what concurrent misses may share. */
  const flights = new Map<string, Promise<Outcome | undefined>>();
  return ({ info: { method, module, name }, spec: { cache, variesWith } }, next) => {
    if (!cache || !method) return next;
    const ttl = toMilliseconds(cache.ttl);
    const maxAge = cache.slideUpTo === undefined ? ttl : toMilliseconds(cache.slideUpTo);
    // Another release finds these answers only if its own would hold the same fields for as long. Tags reach both.
    let release: Promise<string> | undefined;
    const prefix = `cache:${methodName(method)}:`;
    const varying = new Varying();
    /** A kept answer is its message, and after a space the headers that were set with it, if there are any. */
    const decode = (kept: string, invocation: Invocation | undefined): Result<unknown> => {
      const space = kept.indexOf(" ");
      if (space >= 0 && invocation) replyOf(invocation).add(JSON.parse(kept.slice(space)));
      return ok(fromBinary(method.output, base64Decode(space < 0 ? kept : kept.slice(0, space))));
    };

    const read = async (key: string): Promise<string | undefined> => {
      const entry = await store.get(key);
      if (entry === undefined) return undefined;
      const space = entry.indexOf(" ");
      const left = Number(entry.slice(0, space)) - Date.now();
      if (left <= 0) return undefined;
      if (maxAge > ttl) await store.touch(key, Math.min(ttl, left));
      return entry.slice(space + 1);
    };

    const cached: Step = async (request, invocation) => {
      // Inside a command, a query must see that command's writes, and must not show them to others.
      if (invocation.frame.work) return await next(request, invocation);
      noteSharing(invocation);
      const reads = varying.readsFor(invocation);
      if (!reads) return await next(request, invocation);
      const { tenant, caller } = invocation;
      const named = typeof cache.tags === "function" ? cache.tags(request, invocation.context) : cache.tags ?? [];
      const tags = await tagKeys(invocation, named);
      const stampsNow = (): Promise<string | undefined> =>
        tolerate(store.ensure(tags, crypto.randomUUID(), maxAge).then((stamps) => stamps.join()), log);
      const stamps = await stampsNow();
      if (stamps === undefined) return await next(request, invocation);
      const audience = cache.shared ? "shared" : audienceOf(caller);
      const contract = await (release ??= digest(shapeOf(method.output), ttl, maxAge));
      const asked = validatedForm(request, invocation);
      const more = variesWith ? [variesWith(invocation)] : [];
      const keyFor = async (reads: readonly string[]): Promise<string> =>
        prefix + await digest(contract, tenant, audience, asked, stamps, ...more, ...valuesOf(invocation, reads));
      const key = await keyFor(reads);

      const count = (hit: boolean): void => tracer?.cacheLookUp(`${module}.${name}`, hit);
      /** The handler's answer, where it has run for this call. */
      let own: Result<unknown> | undefined;
      const lookUp = async (): Promise<Outcome> => {
        const hit = await tolerate(read(key), log);
        count(hit !== undefined);
        if (hit !== undefined) return ok(hit);
        const [result, sent] = await apart(
          invocation,
          async (inner, reply) => [own = await next(request, inner), reply.peek()] as const,
        );
        const learnt = varying.readsFor(invocation);
        if (!learnt || sent?.cookies.length) return "personal";
        if (!result.ok) return sent || learnt !== reads ? "personal" : result;
        const body = base64Encode(toBinary(method.output, result.value as Message)) +
          (sent ? ` ${JSON.stringify(sent)}` : "");
        if (await stampsNow() === stamps) {
          const place = learnt === reads ? key : await keyFor(learnt);
          await tolerate(store.set(place, `${Date.now() + maxAge} ${body}`, Math.min(ttl, maxAge)), log);
        }
        return learnt === reads ? ok(body) : "varies";
      };

      for (let flight = flights.get(key); flight; flight = flights.get(key)) {
        const shared = await invocation.cancellation.race(flight);
        if (shared === "varies") return await cached(request, invocation);
        if (shared === "personal") return (count(false), await next(request, invocation));
        if (shared?.ok) count(true);
        if (shared) return shared.ok ? decode(shared.value, invocation) : shared;
      }
      const leading = lookUp().finally(() => flights.delete(key));
      // A leader's cancellation or crash is its own: the others try again.
      const isShared = (outcome: Outcome): boolean =>
        typeof outcome === "string" || outcome.ok || !invocation.cancellation.check();
      flights.set(key, leading.then((outcome) => isShared(outcome) ? outcome : undefined, () => undefined));
      const outcome = await leading;
      if (typeof outcome === "string") return own!;
      if (!outcome.ok) return outcome;
      // What the handler has set is in the reply already.
      return decode(outcome.value, own ? undefined : invocation);
    };
    return cached;
  };
}

/** All that a handler can learn of its caller, but for when the token ends. */
function audienceOf(caller: Caller | undefined): unknown[] {
  const { id, roles, permissions, claims, session } = caller ?? {};
  return claims || session ? [id, roles, permissions, claims, session] : [id, roles, permissions];
}

/** A cache that is down makes queries slower and nothing else. The store reports its outages. */
function tolerate<T>(pending: Promise<T>, log: Logger): Promise<T | undefined> {
  return pending.catch((error) => void log.debug("The cache did not answer", { error }));
}

function tagKeys({ tenant, operation }: Invocation, tags: readonly string[]): Promise<string[]> {
  return Promise.all(tags.map(async (tag) => `tag:${operation.module}:${await digest(tenant, tag)}`));
}
