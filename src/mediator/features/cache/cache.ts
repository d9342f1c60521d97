import { fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import type { Attach, Step } from "../../declare/behavior.ts";
import { shapeOf } from "./contract-shape.ts";
import { digest } from "../../values/digest.ts";
import { toMilliseconds } from "../../time/duration.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import type { KeyValueStore } from "../../dispatch/key-value.ts";
import type { Logger } from "../../observe/log.ts";
import { methodName } from "../../declare/operation.ts";
import { validatedForm } from "../../values/as-validated.ts";
import { ok, type Result } from "../../values/result.ts";

/**
 * Caches the answers of queries.
 *
 * Each tag has a random stamp in the store, and invalidating deletes it. An entry is stored under the stamps that were
 * current before its handler ran. So an entry whose tag was invalidated, expired or evicted can never be found again.
 */
export class ResponseCache {
  readonly #store: KeyValueStore;
  readonly #log: Logger;
  /** Running handlers, each resolving to what concurrent misses may share. */
  readonly #flights = new Map<string, Promise<Result<string> | undefined>>();

  constructor(store: KeyValueStore, log: Logger) {
    this.#store = store;
    this.#log = log;
  }

  async invalidate(invocation: Invocation, tags: readonly string[]): Promise<void> {
    await this.#tolerate(this.#store.delete(await tagKeys(invocation, tags)));
  }

  readonly attach: Attach = ({ info: { method, module, name }, spec: { cache } }, next) => {
    if (!cache || !method) return next;
    const store = this.#store;
    const ttl = toMilliseconds(cache.ttl);
    const maxAge = cache.slideUpTo === undefined ? ttl : toMilliseconds(cache.slideUpTo);
    // Another release finds these answers only if its own would hold the same fields for as long. Tags reach both.
    let release: Promise<string> | undefined;
    const decode = (body: string): Result<unknown> => ok(fromBinary(method.output, base64Decode(body)));

    const read = async (key: string): Promise<string | undefined> => {
      const entry = await store.get(key);
      if (entry === undefined) return undefined;
      const [endsAt, body] = entry.split(" ");
      const left = Number(endsAt) - Date.now();
      if (left <= 0) return undefined;
      if (maxAge > ttl) await store.touch(key, Math.min(ttl, left));
      return body;
    };

    const cached: Step = async (request, invocation) => {
      // Inside a command, a query must see that command's writes, and must not show them to others.
      if (invocation.frame.work) return await next(request, invocation);
      const { tenant, caller } = invocation;
      const named = typeof cache.tags === "function" ? cache.tags(request, invocation.context) : cache.tags ?? [];
      const tags = await tagKeys(invocation, named);
      const stampsNow = (): Promise<string | undefined> =>
        this.#tolerate(store.ensure(tags, crypto.randomUUID(), maxAge).then((stamps) => stamps.join()));
      const stamps = await stampsNow();
      if (stamps === undefined) return await next(request, invocation);
      const audience = cache.shared ? "shared" : [caller?.id, caller?.roles, caller?.permissions];
      const contract = await (release ??= digest(shapeOf(method.output), ttl, maxAge));
      const asked = validatedForm(request, invocation);
      const key = `cache:${methodName(method)}:${await digest(contract, tenant, audience, asked, stamps)}`;

      const count = (hit: boolean): void => invocation.dispatch.mediator.tracer?.cacheLookUp(`${module}.${name}`, hit);
      const lookUp = async (): Promise<Result<string>> => {
        const hit = await this.#tolerate(read(key));
        count(hit !== undefined);
        if (hit !== undefined) return ok(hit);
        const result = await next(request, invocation);
        if (!result.ok) return result;
        const body = base64Encode(toBinary(method.output, result.value as Message));
        if (await stampsNow() === stamps) {
          await this.#tolerate(store.set(key, `${Date.now() + maxAge} ${body}`, Math.min(ttl, maxAge)));
        }
        return ok(body);
      };

      for (let flight = this.#flights.get(key); flight; flight = this.#flights.get(key)) {
        const shared = await invocation.cancellation.race(flight);
        if (shared?.ok) count(true);
        if (shared) return shared.ok ? decode(shared.value) : shared;
      }
      const own = lookUp().finally(() => this.#flights.delete(key));
      // A leader's cancellation or crash is its own: the others try again.
      this.#flights.set(
        key,
        own.then((result) => result.ok || !invocation.cancellation.check() ? result : undefined, () => undefined),
      );
      const result = await own;
      return result.ok ? decode(result.value) : result;
    };
    return cached;
  };

  /** A cache that is down makes queries slower and nothing else. The store reports its outages. */
  #tolerate<T>(pending: Promise<T>): Promise<T | undefined> {
    return pending.catch((error) => void this.#log.debug("The cache did not answer", { error }));
  }
}

/** The module whose tag a key stands for. */
export function moduleOfTag(key: string): string {
  return key.split(":")[1];
}

function tagKeys({ tenant, operation }: Invocation, tags: readonly string[]): Promise<string[]> {
  return Promise.all(tags.map(async (tag) => `tag:${operation.module}:${await digest(tenant, tag)}`));
}
