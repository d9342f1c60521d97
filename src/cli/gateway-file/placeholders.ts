import type { Variables } from "../../host/settings/environment.ts";
import { suggestion } from "../arguments.ts";
import type { Path, Source } from "./source.ts";

const PLACEHOLDER = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?/g;

/**
 * A copy of parsed data in whose texts `${NAME}` and `${NAME:-default}` are filled in, and `$${` is `${`. As with
 * settings, spaces around a variable's value do not count, and an empty one is unset. A text that fails is left out.
 */
export function fillIn(value: unknown, path: Path, from: { source: Source; variables: Variables }): unknown {
  if (Array.isArray(value)) return value.map((item, index) => fillIn(item, [...path, index], from));
  if (typeof value === "object" && value !== null) {
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, fillIn(item, [...path, key], from)]));
  }
  if (typeof value !== "string") return value;
  const { source, variables } = from;
  const filled = value.replace(PLACEHOLDER, (whole, name?: string, fallback?: string) => {
    if (whole === "$${") return "${";
    if (name === undefined) {
      source.add(path, 'A "${" starts no variable here. Write ${NAME}, ${NAME:-default}, or $${ for the text itself.');
      return "";
    }
    const given = Object.hasOwn(variables, name) && variables[name]?.trim();
    if (given) source.conceal(given, `\${${name}}`);
    else if (fallback === undefined) {
      const hint = suggestion(name, Object.keys(variables).filter((other) => other !== name));
      source.add(path, `${name} is not set. Set it in the environment or .env, or write \${${name}:-default}.${hint}`);
    }
    return given || (fallback ?? "");
  });
  return source.hasMistake(path) ? undefined : filled;
}
