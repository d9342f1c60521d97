import type { Claims } from "../claims.ts";

type Payload = Readonly<Record<string, unknown>>;

/** Where a provider's tokens keep what. Each has the claim of its own name as its default, and `id` has `sub`. */
export type ClaimNames = { readonly [Part in "id" | "roles" | "permissions" | "tenant"]?: readonly string[] };

/** A verified token lacks what the settings ask for. The message names claims, and never quotes the token. */
export class ClaimError extends Error {}

/** OAuth separates scopes by spaces. In any other claim a space is part of the name, as in "Domain Admins". */
const SCOPES = /(^|[./:])(scopes?|scp)$/;

export function readClaims(payload: Payload, names: ClaimNames): Claims {
  // Whoever makes a caller of them checks the types of the defaults.
  return {
    id: names.id ? one(payload, names.id) : payload.sub,
    roles: all(payload, names.roles ?? ["roles"]),
    permissions: all(payload, names.permissions ?? ["permissions"]),
    // A named tenant must be there, or one organization's administrator would become the default tenant's.
    tenant: names.tenant ? one(payload, names.tenant) : payload.tenant,
  } as Claims;
}

/** The value of the first of these claims that the token has. */
export function firstClaim(payload: Payload, names: readonly string[]): unknown {
  return names.map((name) => claimAt(payload, name)).find((value) => value !== undefined);
}

/** A dot is part of a name or a step into an object, whichever the token has. The longest name is tried first. */
function claimAt(holder: unknown, path: string): unknown {
  if (!isObject(holder)) return undefined;
  for (let end = path.length; end > 0; end = path.lastIndexOf(".", end - 1)) {
    const name = path.slice(0, end);
    if (!Object.hasOwn(holder, name)) continue;
    const value = end === path.length ? holder[name] : claimAt(holder[name], path.slice(end + 1));
    if (value !== undefined && value !== null) return value;
  }
  return undefined;
}

function all(payload: Payload, names: readonly string[]): string[] {
  const values = names.flatMap((name): string[] => {
    const value = claimAt(payload, name) ?? [];
    if (typeof value === "string") return (SCOPES.test(name) ? value.split(/\s+/) : [value]).filter(Boolean);
    if (Array.isArray(value) && value.every((item) => typeof item === "string")) return value;
    throw new ClaimError(`Its claim ${name} is neither text nor a list of text`);
  });
  return [...new Set(values)];
}

function one(payload: Payload, names: readonly string[]): string {
  const value = firstClaim(payload, names);
  if (value === undefined) throw new ClaimError(`It has no claim ${names.join(" or ")}`);
  // Keycloak lists a user's organizations, or makes them the keys of an object.
  const items = isObject(value) && Object.values(value).every(isObject) ? Object.keys(value) : [value].flat();
  if (items.length === 1 && (typeof items[0] === "string" || Number.isSafeInteger(items[0]))) return String(items[0]);
  throw new ClaimError(`Its claim ${names.join(" or ")} must hold exactly one text or whole number`);
}

function isObject(value: unknown): value is Payload {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
