import type { Context } from "./context.ts";
import { refuseOther, refuseUnknown } from "./options.ts";
import type { Awaitable } from "../values/result.ts";

/** Hands out dependencies. */
export interface Resolver {
  use<T>(dependency: Dependency<T>): T;
}

export type DependencyOptions<T> =
  & {
    /** Called when the application stops, or when the operation ends. */
    dispose?(value: Awaited<T>): Awaitable<void>;
  }
  & (
    | { readonly scope?: "application"; create(resolver: Resolver): T }
    | { readonly scope: "request"; create(context: Context): T }
  );

export type Dependency<T> = DependencyOptions<T> & { readonly name: string };

/** Declares something that handlers get with `use`. It is created at first use, once per application or request. */
export function dependency<T>(name: string, options: DependencyOptions<T>): Dependency<T> {
  refuseUnknown(`The dependency "${name}"`, options, { scope: true, create: true, dispose: true });
  refuseOther(`The dependency "${name}"`, "scope", options.scope, ["application", "request"]);
  return { ...options, name };
}

export interface Provision {
  readonly dependency: Dependency<unknown>;
  readonly value: unknown;
}

/** Replaces a dependency in one application. The value stays its giver's to dispose. */
export function provide<T>(dependency: Dependency<T>, value: NoInfer<T>): Provision {
  return { dependency, value };
}

/** The current time, for code that tests should be able to move. */
export const Clock: Dependency<{ now(): Date }> = dependency("Clock", { create: () => ({ now: () => new Date() }) });

const CREATING = Symbol("creating");

/** The instances of one application or one request. */
export class Instances {
  readonly #values = new Map<Dependency<unknown>, unknown>();
  readonly #owned = new Set<Dependency<unknown>>();
  #disposed = false;

  constructor(provisions: readonly Provision[] = []) {
    for (const { dependency, value } of provisions) this.#values.set(dependency, value);
  }

  has(dependency: Dependency<unknown>): boolean {
    return this.#values.has(dependency);
  }

  get<T>(dependency: Dependency<T>, create: () => T): T {
    if (this.#disposed) throw new Error(`The dependency "${dependency.name}" was used after its scope ended.`);
    if (!this.#values.has(dependency)) {
      this.#values.set(dependency, CREATING);
      try {
        const created = create();
        this.#values.set(dependency, created);
        this.#owned.add(dependency);
        // Forgotten, as after a throw, so that one failed connection does not last until the next restart.
        if (created instanceof Promise) created.catch(() => this.#forget(dependency));
      } catch (error) {
        this.#forget(dependency);
        throw error;
      }
    }
    const value = this.#values.get(dependency);
    if (value === CREATING) throw new Error(`The dependency "${dependency.name}" depends on itself. Break the cycle.`);
    // Each value was stored under the dependency that describes its type.
    return value as T;
  }

  /** Disposes in the reverse order of creation, going on after errors. */
  async dispose(onError: (name: string, error: unknown) => void): Promise<void> {
    this.#disposed = true;
    for (const dependency of [...this.#owned].reverse()) {
      if (!this.#owned.delete(dependency)) continue;
      try {
        await dependency.dispose?.(await this.#values.get(dependency));
      } catch (error) {
        onError(dependency.name, error);
      }
    }
  }

  #forget(dependency: Dependency<unknown>): void {
    this.#values.delete(dependency);
    this.#owned.delete(dependency);
  }
}
