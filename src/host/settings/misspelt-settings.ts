import { closest, distance } from "fastest-levenshtein";
import type { Module } from "../../mediator/declare/module.ts";
import type { Variables } from "./environment.ts";
import { SETTINGS } from "./settings.ts";

/** Only near misses, since others use the prefix too: Kubernetes sets `TENON_PORT` for a service named `tenon`. */
export function misspeltSettings(modules: readonly Module[], variables: Variables): string[] {
  const known = [SETTINGS, ...modules.map(({ settings }) => settings?.entries ?? {})].flatMap(Object.keys);
  return Object.keys(variables).filter((name) => /^tenon_/i.test(name) && !known.includes(name)).flatMap((name) => {
    const meant = closest(name.toUpperCase(), known);
    return distance(name.toUpperCase(), meant) <= 2 ? [`${name} is not a setting. Did you mean ${meant}?`] : [];
  });
}
