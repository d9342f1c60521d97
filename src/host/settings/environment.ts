import * as v from "valibot";
import { type Dependency, dependency } from "../../mediator/declare/dependency.ts";
import { BROKERS } from "./brokers.ts";

/** Environment variables, or anything shaped like them. */
export type Variables = Readonly<Record<string, string | undefined>>;

type Entries = Readonly<Record<string, v.GenericSchema<string | undefined, unknown>>>;
export type Parsed<E extends Entries> = { readonly [Name in keyof E]: v.InferOutput<E[Name]> };

/** Settings that are checked at start-up and then read with `use`. */
export type Settings<E extends Entries = Entries> = Dependency<Parsed<E>> & { readonly entries: E };

declare module "../../mediator/declare/module.ts" {
  interface Module {
    readonly settings?: Settings;
  }
}

declare module "../../gateway/identity/authenticators/authenticator.ts" {
  interface AuthenticatorOptions {
    /** Every process that runs the authenticator needs them. */
    readonly settings?: Settings;
  }
}

/** Declares a module's settings: a Valibot schema for each environment variable. List them in the module's `settings`. */
export function settings<E extends Entries>(entries: E): Settings<E> {
  const name = `settings(${Object.keys(entries).join(", ")})`;
  const create = (): never => {
    throw new Error(`No module lists ${name} as its settings. Add them to the module that uses them.`);
  };
  return { ...dependency<Parsed<E>>(name, { create }), entries };
}

/** Whether the application runs with `TENON_ENV=development`. */
export const Environment: Dependency<{ readonly development: boolean }> = dependency("Environment", {
  create: () => ({ development: false }),
});

const SECRET = /SECRET|PASSWORD|TOKEN|KEY|_URL|^TENON_UPSTREAM_|^TENON_REMOTE_/;

/** Spaces around a value do not count, and an empty value is an unset one. Each bad value adds a problem. */
export function parseVariables<E extends Entries>(entries: E, variables: Variables, problems: string[]): Parsed<E> {
  const parsed = Object.entries(entries).map(([name, schema]) => {
    const text = variables[name]?.trim() || undefined;
    const result = v.safeParse(schema, text, {
      abortEarly: true,
      message: ({ expected }) => `must match ${expected ?? "its format"}`,
    });
    if (result.success) return [name, result.output];
    const shown = SECRET.test(name) || name in BROKERS ? "" : ` It is ${JSON.stringify(text)}.`;
    problems.push(text === undefined ? `${name} is not set. Set it.` : `${name} ${result.issues[0].message}.${shown}`);
    // With its default, so that the checks that follow can still run.
    return [name, v.safeParse(schema, undefined).output];
  });
  return Object.fromEntries(parsed) as Parsed<E>;
}
