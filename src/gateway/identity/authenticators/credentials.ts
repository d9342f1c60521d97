import { cookieIn } from "../../../mediator/features/headers/cookies.ts";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import { type Arrival, isForeign } from "../client-wire.ts";
import type { Authenticator } from "./authenticator.ts";

/** A credential that a request has brought, with those that read it. */
export interface Presented {
  readonly credential: string;
  readonly readers: readonly [Authenticator, ...Authenticator[]];
}

const MAX_LENGTH = 8192;

/** Finds the one credential that counts: that in `Authorization`, else in a header, else in a cookie. */
export function credentialFinder(all: readonly Authenticator[]): (arrival: Arrival) => Presented | undefined {
  const [schemes, headers, cookies] = (["scheme", "header", "cookie"] as const).map((source) =>
    Map.groupBy(all.filter((each) => each.source === source), ({ name }) => name) as unknown as Map<
      string,
      Presented["readers"]
    >
  );
  return (arrival) => {
    const authorization = arrival.headers.get("authorization")?.trim();
    if (authorization) {
      if (schemes.size === 0) return undefined;
      const [, scheme = "", credential] = /^(\S+)[ \t]+(.+)$/.exec(authorization) ?? [];
      const readers = schemes.get(scheme.toLowerCase());
      // A browser adds a password that it has been given to any site's requests, as it does a cookie.
      return readers && !(readers[0].name === "basic" && isForeign(arrival)) ? { credential, readers } : undefined;
    }
    for (const [name, readers] of headers) {
      const credential = arrival.headers.get(name)?.trim();
      if (credential) return { credential, readers };
    }
    const jar = cookies.size > 0 ? arrival.headers.get("cookie") : null;
    if (jar === null || isForeign(arrival)) return undefined;
    for (const [name, readers] of cookies) {
      const credential = cookieIn(jar, name);
      if (credential) return { credential, readers };
    }
    return undefined;
  };
}

/** One that is too long or has control characters is shown to no authenticator. */
export function isPlausible(credential: string): boolean {
  return credential.length <= MAX_LENGTH && !/\p{Cc}/u.test(credential);
}

export function notValid({ source, options }: Authenticator): Failed {
  const place = source === "scheme" ? `"Authorization: ${options.scheme}"` : `the ${source} ${options[source]}`;
  return fail("UNAUTHENTICATED", "TOKEN_INVALID", `The credential in ${place} is not valid`);
}
