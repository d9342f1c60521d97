import type { Context, SignedIn } from "../../declare/context.ts";
import type { Origin } from "../../dispatch/caller.ts";
import { type Awaitable, fail, type Failed, type Result } from "../../values/result.ts";

/** `undefined` lets the call in. */
type Verdict = Failed | undefined;

/** Who may call an operation. Where `NeedsUser` is true, the handler's `caller` is never undefined. */
export interface Access<NeedsUser extends boolean = boolean> {
  /** Such as `anyOf(role(admin), internal)`. */
  readonly description: string;
  readonly needsUser: NeedsUser;
  /** True if no client can pass, only modules. */
  readonly internalOnly: boolean;
  /** What `allOf` or `anyOf` combines. */
  readonly rules?: readonly Access[];
  readonly check: (context: Context, origin: Origin) => Verdict | Promise<Verdict>;
}

const SIGN_IN: Failed = fail(
  "UNAUTHENTICATED",
  "TOKEN_MISSING",
  "Sign in, and send the token as a Bearer token",
);

/** For an anonymous caller, who may have brought a credential that is not good. */
export function signIn({ wire }: Origin): Failed {
  return wire?.refused ?? SIGN_IN;
}

function denied(reason: string, message: string): Failed {
  return fail("PERMISSION_DENIED", reason, message);
}

function userRule(
  description: string,
  check: (context: Context & SignedIn) => Verdict | Promise<Verdict>,
): Access<true> {
  return {
    description,
    needsUser: true,
    internalOnly: false,
    check: (context, origin) => context.caller ? check(context as Context & SignedIn) : signIn(origin),
  };
}

export const anyone: Access<false> = {
  description: "anyone",
  needsUser: false,
  internalOnly: false,
  check: () => undefined,
};

export const authenticated: Access<true> = userRule("authenticated", () => undefined);

/** Other modules only, on every protocol. */
export const internal: Access<false> = {
  description: "internal",
  needsUser: false,
  internalOnly: true,
  check: (_context, origin) =>
    origin.module === undefined ? denied("INTERNAL_ONLY", "Only other modules may call this operation") : undefined,
};

export function role(name: string): Access<true> {
  const refusal = denied("ROLE_MISSING", `This operation needs the role "${name}"`);
  return userRule(`role(${name})`, ({ caller }) => caller.roles.includes(name) ? undefined : refusal);
}

export function permission(name: string): Access<true> {
  const refusal = denied("PERMISSION_MISSING", `This operation needs the permission "${name}"`);
  return userRule(`permission(${name})`, (context) => context.can(name) ? undefined : refusal);
}

/**
 * A named rule about a signed-in caller, which may ask other operations. It runs before validation and so does not see
 * the request: rules about the thing requested belong in `resource`. A failure that it returns reaches the caller.
 */
export function policy(
  name: string,
  allows: (context: Context & SignedIn) => Awaitable<boolean | Failed>,
): Access<true> {
  return userRule(`policy(${name})`, async (context) => verdictOf(await allows(context), name));
}

/** Only `true` allows. */
export function verdictOf(answer: boolean | Result<unknown>, name: string): Verdict {
  if (answer === true) return undefined;
  return typeof answer === "object" && answer?.ok === false
    ? answer
    : denied("POLICY_DENIED", `The policy "${name}" does not allow this`);
}

type Rules = readonly [Access, ...Access[]];

/** Every rule must allow. They run in order, and the first refusal is the answer. */
export function allOf<R extends Rules>(...rules: R): Access<true extends R[number]["needsUser"] ? true : false> {
  return combine("allOf", rules, "some", async (context, origin) => {
    for (const rule of rules) {
      const verdict = await rule.check(context, origin);
      if (verdict) return verdict;
    }
  });
}

/** One rule must allow. They run in order until one does. */
export function anyOf<R extends Rules>(...rules: R): Access<false extends R[number]["needsUser"] ? false : true> {
  return combine("anyOf", rules, "every", async (context, origin) => {
    const refusals: Failed[] = [];
    for (const rule of rules) {
      const verdict = await rule.check(context, origin);
      if (!verdict) return undefined;
      refusals.push(verdict);
    }
    // "Sign in" or "try later" tells the caller more than a plain no.
    return refusals.find(({ failure }) => failure.code !== "PERMISSION_DENIED") ?? refusals[0];
  });
}

function combine<NeedsUser extends boolean>(
  name: string,
  rules: Rules,
  quantifier: "some" | "every",
  check: Access["check"],
): Access<NeedsUser> {
  if (rules.length === 0) throw new TypeError(`${name}() needs at least one rule.`);
  return {
    description: `${name}(${rules.map((rule) => rule.description).join(", ")})`,
    // The callers' return types compute the same thing.
    needsUser: rules[quantifier]((rule) => rule.needsUser) as NeedsUser,
    internalOnly: rules[quantifier]((rule) => rule.internalOnly),
    rules,
    check,
  };
}
