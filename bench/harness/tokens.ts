import { SignJWT } from "jose";
import { IN_FLIGHT } from "./driver.ts";
import { CUSTOMER, customerId } from "./workloads.ts";

export interface Tokens {
  /** What a contender needs to verify them. */
  readonly settings: Readonly<Record<string, string>>;
  readonly valid: string;
  /** One for each request in flight, each of another customer. */
  readonly customers: readonly string[];
  /** Tokens that must not get in, by what is wrong with them. */
  readonly refused: Readonly<Record<string, string>>;
}

export async function issueTokens(): Promise<Tokens> {
  const secret = crypto.randomUUID();
  const claims = {
    sub: CUSTOMER,
    iss: "bench",
    aud: "bench",
    roles: ["customer"],
    exp: Math.ceil(Date.now() / 1000) + 86_400,
  };
  const sign = (changes: object, key: string = secret): Promise<string> =>
    new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg: "HS256" }).sign(new TextEncoder().encode(key));
  return {
    settings: { JWT_SECRET: secret, JWT_ISSUER: claims.iss, JWT_AUDIENCE: claims.aud },
    valid: await sign({}),
    customers: await Promise.all(Array.from({ length: IN_FLIGHT }, (_, index) => sign({ sub: customerId(index) }))),
    refused: {
      "a forged token": await sign({}, crypto.randomUUID()),
      "an expired token": await sign({ exp: 1 }),
      "another issuer's token": await sign({ iss: "other" }),
      "a token for another audience": await sign({ aud: "other" }),
      "a stranger without a role": await sign({ sub: customerId(1), roles: [] }),
    },
  };
}
