import type { Endpoint } from "../../mediator/dispatch/endpoint.ts";
import { isOpen } from "./security.ts";
import type { Content, HeaderObject, Reference, ResponseObject } from "./types.ts";

const RETRY_AFTER: Record<string, HeaderObject> = {
  "Retry-After": { description: "The seconds to wait before trying again.", schema: { type: "integer" } },
};

interface Failure extends Omit<ResponseObject, "content"> {
  readonly name: string;
  applies(endpoint: Endpoint, hasSlots: boolean): boolean;
}

/** Those that a declaration tells of. Which others a handler returns is known only to its code. */
const FAILURES: Readonly<Record<string, Failure>> = {
  400: { name: "BadRequest", description: "The request breaks a rule, or cannot be done now.", applies: () => true },
  401: {
    name: "Unauthorized",
    description: "The credential is missing or not valid.",
    applies: ({ spec }) => !isOpen(spec.access),
  },
  403: {
    name: "Forbidden",
    description: "The caller may not do this.",
    applies: ({ spec: { access, resource } }) =>
      !(isOpen(access) || access.description === "authenticated") || resource?.allow !== undefined,
  },
  404: {
    name: "NotFound",
    description: "There is no such thing.",
    applies: ({ spec }, hasSlots) => hasSlots || spec.resource !== undefined,
  },
  429: {
    name: "TooManyRequests",
    description: "The caller is over a limit.",
    headers: RETRY_AFTER,
    applies: ({ spec }) => spec.rateLimit !== undefined,
  },
  default: { name: "Failure", description: "Any other failure.", headers: RETRY_AFTER, applies: () => true },
};

/** An operation's failures by status. `shared` collects the responses that they refer to. */
export function failuresOf(
  endpoint: Endpoint,
  { hasSlots, content }: { hasSlots: boolean; content: Content },
  shared: Record<string, ResponseObject>,
): Record<string, Reference> {
  const found = Object.entries(FAILURES).filter(([, { applies }]) => applies(endpoint, hasSlots));
  return Object.fromEntries(found.map(([status, { name, description, headers }]) => {
    shared[name] = { description, headers, content };
    return [status, { $ref: `#/components/responses/${name}` }];
  }));
}
