import type { Awaitable } from "../values/result.ts";
import type { Context } from "./context.ts";
import { refuseOther, refuseUnknown } from "./options.ts";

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

declare module "./context.ts" {
  interface Context {
    readonly use: <T>(dependency: Dependency<T>) => T;
  }
}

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

/** Marks a dependency that has gained members, so that a value that was written without them can still replace it. */
export interface ReplaceableBy<Given> {
  readonly replaceableBy?: Given;
}

/** Replaces a dependency in one application. The value stays its giver's to dispose. */
export function provide<T, Given = T>(
  dependency: Dependency<T> & ReplaceableBy<Given>,
  value: NoInfer<Given>,
): Provision {
  return { dependency, value };
}

/** The current time, for code that tests should be able to move. */
export const Clock: Dependency<{ now(): Date }> = dependency("Clock", { create: () => ({ now: () => new Date() }) });
