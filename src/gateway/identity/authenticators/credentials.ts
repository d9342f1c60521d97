import { type Dependency, dependency } from "../../../mediator/declare/dependency.ts";
import { cookieIn } from "../../../mediator/features/headers/cookies.ts";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import { type Arrival, isForeign } from "../client-wire.ts";
import type { Authenticator } from "./authenticator.ts";

/** A credential that a request has brought, with one who reads it. */
export interface Presented {
  readonly credential: string;
  readonly reader: Authenticator;
}

/** Where an application's authenticators look. */
export interface CredentialNames {
  readonly headers: readonly string[];
  readonly cookies: readonly string[];
}

export const OwnCredentials: Dependency<CredentialNames> = dependency("OwnCredentials", {
  create() {
    throw new Error("The host provides the names of the credentials.");
  },
});

export function credentialNames(all: readonly Authenticator[]): CredentialNames {
  const namesOf = (wanted: string): string[] => all.filter(({ source }) => source === wanted).map(({ name }) => name);
  return { headers: namesOf("header"), cookies: namesOf("cookie") };
}

const MAX_LENGTH = 8192;
/** A browser adds these to any site's requests, as it does a cookie. */
export const AMBIENT = /^(basic|digest|negotiate|ntlm)$/;

/**
 * Finds the credentials that count: that in `Authorization`, else that in a header, else those in cookies. It gives an
 * empty list for a request that must stay anonymous, and nothing for one that is no authenticator's business.
 */
export function credentialFinder(all: readonly Authenticator[]): (arrival: Arrival) => Presented[] | undefined {
  const { scheme: schemes = [], header: headers = [], cookie: cookies = [] } = Object.groupBy(all, (it) => it.source);
  const shown = (readers: readonly Authenticator[], name: string, credential: string): Presented[] =>
    readers.filter((reader) => reader.name === name).map((reader) => ({ credential, reader }));
  return (arrival) => {
    const authorization = arrival.headers.get("authorization")?.trim();
    if (authorization) {
      if (schemes.length === 0) return undefined;
      const [scheme] = authorization.toLowerCase().split(/[ \t]/, 1);
      const found = shown(schemes, scheme, authorization.slice(scheme.length).trimStart());
      return found.length === 0 ? undefined : AMBIENT.test(scheme) && isForeign(arrival) ? [] : found;
    }
    for (const { name } of headers) {
      const credential = arrival.headers.get(name)?.trim();
      if (credential) return shown(headers, name, credential);
    }
    const jar = cookies.length > 0 ? arrival.headers.get("cookie") : null;
    if (jar === null || isForeign(arrival)) return undefined;
    return cookies.flatMap((reader) => {
      const credential = cookieIn(jar, reader.name);
      return credential ? { credential, reader } : [];
    });
  };
}

/** One that is empty or too long, or has control characters, is shown to no authenticator. */
export function isPlausible(credential: string): boolean {
  return credential !== "" && credential.length <= MAX_LENGTH && !/\p{Cc}/u.test(credential);
}

export function notValid({ source, options }: Authenticator): Failed {
  const place = source === "scheme" ? `"Authorization: ${options.scheme}"` : `the ${source} ${options[source]}`;
  return fail("UNAUTHENTICATED", "TOKEN_INVALID", `The credential in ${place} is not valid`);
}

/** The refusals that tell a client what to send: for one that has sent nothing, and for an unknown scheme. */
export function askingFor(all: readonly Authenticator[]): { missing: Failed; unknownScheme: Failed } {
  const either = (places: readonly string[]): string => [...new Set(places)].join(" or ");
  const named = all.filter(({ source, name }) => source === "scheme" && name !== "bearer");
  const schemes = [...named.map(({ options }) => options.scheme), "Bearer"]
    .map((scheme) => `"Authorization: ${scheme} <token>"`);
  const others = all.flatMap(({ source, options }) => source === "scheme" ? [] : `the ${source} ${options[source]}`);
  return {
    missing: fail("UNAUTHENTICATED", "TOKEN_MISSING", `Sign in, and send ${either([...schemes, ...others])}`),
    unknownScheme: fail("UNAUTHENTICATED", "TOKEN_INVALID", `Send the token as ${either(schemes)}`),
  };
}
