// Who may do what in a stand-in namespace.
import { createHmac } from "node:crypto";
import { fault } from "./namespace.ts";

export class Access {
  /** By name, each as `{ key, rights }`. */
  policies = new Map();
  /** The rights of each token of the identity provider. */
  tokens = new Map();

  /** The rights that a shared access signature or a token has on a path. */
  rightsOf(token, path) {
    const [, signed] = /^SharedAccessSignature (.*)$/.exec(token) ?? [];
    if (!signed) return this.tokens.get(token.replace(/^Bearer /, "")) ?? refuse("InvalidSignature: unknown token.");
    const { sr, sig, se, skn } = Object.fromEntries(signed.split("&").map((pair) => pair.split(/=(.*)/s)));
    const policy = this.policies.get(decodeURIComponent(skn));
    if (!policy || decodeURIComponent(sig) !== signatureOf(policy.key, sr, se)) {
      refuse("InvalidSignature: The token has an invalid signature.");
    }
    if (se * 1000 < Date.now()) refuse("ExpiredToken: The token is expired.");
    const scope = new URL(decodeURIComponent(sr)).pathname.slice(1);
    if (!decodeURIComponent(path).toLowerCase().startsWith(decodeURIComponent(scope).toLowerCase())) {
      refuse("InvalidAudience: The token is for another entity.");
    }
    return policy.rights;
  }
}

export function signatureOf(key, resource, expiry) {
  return createHmac("sha256", key).update(`${resource}\n${expiry}`).digest("base64");
}

export function demand(rights, right) {
  if (!rights?.includes(right) && !rights?.includes("Manage")) {
    refuse(`Unauthorized access. '${right}' claim(s) are required to perform this operation.`);
  }
}

function refuse(description) {
  throw fault("unauthorized", description);
}
