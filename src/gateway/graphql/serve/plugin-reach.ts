import type { Plugin } from "graphql-yoga";

/**
 * How far an application's plugins reach into a query or a mutation: not at all, only to its HTTP request and response,
 * or to the steps between those.
 */
export type Reach = "none" | "http" | "operation";

const HOOK = /^(on[A-Z]|instrumentation$)/;
const REACH: Readonly<Record<string, Reach>> = {
  onPluginInit: "none",
  onYogaInit: "none",
  onSchemaChange: "none",
  onDispose: "none",
  onSubscribe: "none",
  onRequest: "http",
  onResponse: "http",
};

/**
 * Watches Yoga start, since a plugin may then add or remove others, or replace a part of the server. `plugin` must come
 * before `given`, and `reach` answers once Yoga has been created.
 */
export function watchPlugins(given: readonly Plugin[]): { plugin: Plugin; reach(): Reach } {
  let all: readonly Plugin[] = [];
  let own: readonly Plugin[] = [];
  let isIntact = (): boolean => true;
  return {
    plugin: {
      onPluginInit({ plugins }) {
        all = plugins;
        own = all.filter((plugin) => !given.includes(plugin));
      },
      onYogaInit({ yoga }) {
        const before = new Map(Object.entries(yoga));
        isIntact = () => Object.entries(yoga).every(([name, value]) => before.get(name) === value);
      },
    },
    reach() {
      if (!isIntact() || own.some((plugin) => !all.includes(plugin))) return "operation";
      const reaches = all.filter((plugin) => !own.includes(plugin)).flatMap(hooksOf)
        .map((hook) => REACH[hook] ?? "operation");
      return reaches.includes("operation") ? "operation" : reaches.includes("http") ? "http" : "none";
    },
  };
}

/** With those that an instance of a class inherits. */
function hooksOf(plugin: object | null): string[] {
  if (!plugin) return [];
  const names = Object.getOwnPropertyNames(plugin).filter((name) => HOOK.test(name));
  return [...names, ...hooksOf(Object.getPrototypeOf(plugin))];
}
