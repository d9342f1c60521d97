/** The user behind a call, as their token describes them. */
export interface Caller {
  readonly id: string;
  readonly roles: readonly string[];
  /** Permissions that the token grants directly, on top of those that modules grant to its roles. */
  readonly permissions?: readonly string[];
  /** When the token ends, in milliseconds since 1970. Streams end with it. */
  readonly expiresAt?: number;
  /** What `revocations` names to end this caller's tokens and streams, such as a session's or an API key's id. */
  readonly session?: string;
  /** Whatever else the token or the authenticator says. */
  readonly claims?: Readonly<Partial<CustomClaims>>;
}

/** An application types its claims by adding members: `declare module "@tenon/core" { interface CustomClaims ... }`. */
export interface CustomClaims {
  [name: string]: unknown;
}

/** The tenant of an application that has only one, and of callers who name none. */
export const DEFAULT_TENANT = "default";

/** A request id that is safe to put into logs and headers. */
export const REQUEST_ID = /^[\w.:-]{1,128}$/;

/** The calling module of the application's own code. No module can have this name. */
export const APPLICATION = "tenon";

/** Who is calling. Nested calls inherit all of it but the idempotency key, its digest and the wire. */
export interface Origin {
  readonly requestId: string;
  readonly tenant: string;
  readonly caller?: Caller;
  /** The client's network address, after trusted proxies. */
  readonly address?: string;
  /** The caller's bearer token, for passing on to another process. */
  readonly token?: string;
  /** The calling module. Never set from anything that a client sends. */
  readonly module?: string;
  /** Whether Tenon makes this call on a timer, so that it would flood logs and traces. Never set by a client. */
  readonly quiet?: boolean;
  readonly idempotencyKey?: string;
  /** Of the JSON that came with that key, which may have had fields that this release does not know. */
  readonly jsonDigest?: string;
  /** The W3C trace context that the call came with. */
  readonly traceparent?: string;
  readonly tracestate?: string;
  /** How many processes have passed this call on. */
  readonly forwards?: number;
}

/** Whether a caller has a permission, directly or through what a module grants to its roles. */
export function isGranted(
  permission: string,
  caller: Caller | undefined,
  grants: Readonly<Record<string, readonly string[]>> = {},
): boolean {
  return caller !== undefined && (caller.permissions?.includes(permission) ||
    caller.roles.some((role) => Object.hasOwn(grants, role) && grants[role].includes(permission)));
}
