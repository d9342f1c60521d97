// Which headers may pass between a client and an existing service.
import { isOfTheHop } from "../../../mediator/features/headers/hop.ts";
import { refusalOf } from "../../../mediator/features/headers/reply.ts";

/** The options of `upstream` that are about headers. */
export interface MetadataOptions {
  readonly forwardHeaders?: readonly string[];
  readonly headers?: Readonly<Record<string, string>>;
  readonly returnHeaders?: readonly string[];
}

/** Tells of a name in lower case whether it is listed by itself, only matches a `*`, or may not pass. */
export type Selection = (name: string) => "named" | "matched" | undefined;

const NAME = /^[a-z\d][\w.-]*$/;
/** Each call writes these for itself. */
const OF_THE_CALL = /^(host|content-(type|length|encoding)|accept-encoding|x-grpc-web)$/;
/** Tenon always sends these, with values that it has checked. */
const ALWAYS_SENT = /^(x-request-id|idempotency-key|traceparent|tracestate)$/;
/** A client has no say in these, but an operator has. */
const OF_PROXIES = /^(proxy|x-envoy|l5d|dapr)-|^x-forwarded-for$/;
/** Credentials, what a proxy says of a client, and what describes the client's own request. */
const SENT_BY_NAME = new RegExp(
  "^(authorization|cookie|x-tenant|forwarded|via|x-real-ip|origin|accept|(x-)?user-agent|range|(content|sec|x-forwarded)-.*)$",
);
/** Credentials, and what describes the service's own response or origin. */
const RETURNED_BY_NAME = new RegExp(
  "^(authorization|(set-)?cookie|date|server|via|alt-svc|allow|vary|cache-control|strict-transport-security|" +
    "content-(?!language$).*|api-(supported|deprecated)-versions)$",
);

const mayBeForwarded = (name: string): boolean =>
  name === "x-forwarded-for" || !(isOfTheHop(name) || OF_THE_CALL.test(name));
const mayBeReturned = (name: string): boolean => name === "set-cookie" || name === "x-request-id" || !refusalOf(name);

/** Why a name cannot be in one of the options, as the end of a sentence about it. */
export function problemOfName(option: keyof MetadataOptions, given: unknown): string | undefined {
  const text = typeof given === "string" ? given.trim().toLowerCase() : "";
  // The shortest name that it stands for.
  const name = option === "headers" ? text : text.replace(/\*$/, "x");
  if (!NAME.test(name)) {
    const wildcard = option === "headers" ? "" : ', and "*" only at its end';
    return `is not a header's name. Use letters, digits, "-", "_" and "."${wildcard}.`;
  }
  const allowed = option === "returnHeaders"
    ? mayBeReturned(name)
    : mayBeForwarded(name) || (option === "headers" && OF_PROXIES.test(name));
  return allowed ? undefined : "belongs to the connection, the protocol or Tenon, and never passes. Remove it.";
}

/** It never quotes the value, which may be a secret. */
export function problemOfValue(name: string, value: unknown): string | undefined {
  if (typeof value !== "string") return "has no text as its value. Give it one.";
  if (/[^ -~]/.test(value.trim())) {
    return 'may hold only printable ASCII. Send other text as base64, under a "-bin" name.';
  }
  return /-bin$/i.test(name.trim()) && !isBase64(value.trim()) ? 'ends in "-bin", so give it base64.' : undefined;
}

export function isBase64(value: string): boolean {
  return /^([a-z\d+/]{4})*([a-z\d+/]{2}(==)?|[a-z\d+/]{3}=?)?$/i.test(value);
}

/** @throws TypeError for the first name or value that cannot pass. */
export function checkMetadata(subject: string, options: MetadataOptions): void {
  const refuse = (option: string, name: unknown, problem: string | undefined): void => {
    if (problem) throw new TypeError(`${subject} has ${JSON.stringify(name)} in ${option}, which ${problem}`);
  };
  for (const option of ["forwardHeaders", "returnHeaders"] as const) {
    const names = options[option] ?? [];
    if (!Array.isArray(names)) throw new TypeError(`${subject} needs a list of names as its ${option}.`);
    for (const name of names) refuse(option, name, problemOfName(option, name));
  }
  const { headers = {} } = options;
  if (typeof headers !== "object" || Symbol.iterator in headers) {
    throw new TypeError(`${subject} needs a plain object as its headers, as in { "x-api-key": key }.`);
  }
  const seen = new Set<string>();
  for (const [name, value] of Object.entries(headers)) {
    refuse("headers", name, problemOfName("headers", name) ?? problemOfValue(name, value));
    if (seen.has(lower(name))) refuse("headers", name, "is there twice. Keep one.");
    seen.add(lower(name));
  }
}

export function fixedHeaders({ headers = {} }: MetadataOptions): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [lower(name), value.trim()]));
}

export function forwarded(options: MetadataOptions): Selection | undefined {
  const fixed = fixedHeaders(options);
  const passes = (name: string): boolean =>
    mayBeForwarded(name) && !ALWAYS_SENT.test(name) && !Object.hasOwn(fixed, name);
  return selection(options.forwardHeaders, passes, (name) => SENT_BY_NAME.test(name));
}

export function returned(options: MetadataOptions): Selection | undefined {
  const fixed = fixedHeaders(options);
  const passes = (name: string): boolean => name !== "x-request-id" && mayBeReturned(name);
  // A service that echoes its request's headers would give a fixed one away.
  return selection(options.returnHeaders, passes, (name) => RETURNED_BY_NAME.test(name) || Object.hasOwn(fixed, name));
}

function selection(
  given: readonly string[] = [],
  passes: (name: string) => boolean,
  needsNaming: (name: string) => boolean,
): Selection | undefined {
  if (given.length === 0) return undefined;
  const names = new Set(given.map(lower));
  const starts = [...names].filter((name) => name.endsWith("*")).map((name) => name.slice(0, -1));
  return (name) => {
    const named = names.has(name);
    if (!named && (!starts.some((start) => name.startsWith(start)) || needsNaming(name))) return undefined;
    return !NAME.test(name) || !passes(name) ? undefined : named ? "named" : "matched";
  };
}

function lower(name: string): string {
  return name.trim().toLowerCase();
}
