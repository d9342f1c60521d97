import type { Access } from "../../mediator/features/access/rules.ts";
import type { Authenticator } from "../identity/authenticators/authenticator.ts";
import type { Security, SecurityScheme } from "./types.ts";

export interface Credentials {
  readonly authenticators: readonly Authenticator[];
  /** An outside identity provider's. */
  readonly issuer: string | undefined;
}

/** The schemes that IANA has registered, which are all that OpenAPI's type `http` is meant for. */
const REGISTERED = /^(basic|concealed|digest|dpop|gnap|hoba|mutual|negotiate|oauth|privatetoken|scram-sha-\d+|vapid)$/;

/** Each way to name a caller. */
export function securitySchemes({ authenticators, issuer }: Credentials): Record<string, SecurityScheme> {
  const schemes: Record<string, SecurityScheme> = { bearer: { type: "http", scheme: "bearer" } };
  if (issuer) {
    const openIdConnectUrl = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
    schemes.oidc = { type: "openIdConnect", openIdConnectUrl };
  }
  for (const { source, name, options } of authenticators) {
    if (source === "scheme" && name === "bearer") continue;
    const description = `Send \`${options.scheme} <credential>\`.`;
    schemes[`${source}.${name.replace(/[^\w.-]/g, "_")}`] = source !== "scheme"
      ? { type: "apiKey", in: source, name: options[source]! }
      : REGISTERED.test(name)
      ? { type: "http", scheme: name }
      : { type: "apiKey", in: "header", name: "Authorization", description };
  }
  return schemes;
}

export function securityOf(access: Access, schemes: Readonly<Record<string, SecurityScheme>>): Security {
  return isOpen(access) ? [] : Object.keys(schemes).map((name) => ({ [name]: [] }));
}

/** `needsUser` does not tell, since it is also false for a rule that lets modules in beside some users. */
export function isOpen({ description, rules }: Access): boolean {
  return rules ? rules[description.startsWith("allOf") ? "every" : "some"](isOpen) : description === "anyone";
}

/** Such as "a caller with the role `admin`". */
export function accessInWords(access: Access, nested = false): string {
  const { description, rules } = access;
  if (isOpen(access)) return "anyone";
  if (!rules) {
    const [, kind, name] = /^(\w+)\((.*)\)$/s.exec(description) ?? [];
    if (!kind) return "a signed-in caller";
    return `a caller ${kind === "policy" ? "who meets" : "with"} the ${kind} \`${name}\``;
  }
  const parts = rules.filter((rule) => !rule.internalOnly && !isOpen(rule));
  if (parts.length === 1) return accessInWords(parts[0], nested);
  const words = parts.map((rule) => accessInWords(rule, true)).join(
    description.startsWith("allOf") ? " who is also " : " or ",
  );
  return nested ? `(${words})` : words;
}
