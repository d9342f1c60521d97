// What a request's headers must say, and what the library needs them to say.
import type { Compression, UniversalHandler } from "@connectrpc/connect/protocol";
import { parseTimeout as parseConnectTimeout } from "@connectrpc/connect/protocol-connect";
import { parseTimeout as parseGrpcTimeout } from "@connectrpc/connect/protocol-grpc";
import { MAX_TIMER_MS } from "../../../mediator/time/cancellation.ts";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import type { HeaderList } from "../../contracts/api-versions.ts";

/** How a request carries its messages. gRPC-Web does it as gRPC does. */
export type Framing = "grpc" | "connect" | "none";

const UTF8_PARAMETER = /;\s*(charset="?utf-?8"?\s*;?)?$/i;
const FROM_IDENTITY = /\bidentity *,.*/i;

const CONNECT_TIMEOUT = { name: "connect-timeout-ms", parse: parseConnectTimeout, form: "up to 10 digits" };
const GRPC_TIMEOUT = {
  name: "grpc-timeout",
  parse: parseGrpcTimeout,
  form: "up to 8 digits and one of the units H, M, S, m, u and n",
};
const HEADERS = {
  grpc: { encoding: "grpc-encoding", accept: "grpc-accept-encoding", timeout: GRPC_TIMEOUT },
  connect: { encoding: "connect-content-encoding", accept: "connect-accept-encoding", timeout: CONNECT_TIMEOUT },
  none: { encoding: "content-encoding", accept: "accept-encoding", timeout: CONNECT_TIMEOUT },
} as const;

export function framingOf(header: Headers): Framing {
  const named = /^application\/(grpc|connect)/i.exec(header.get("content-type") ?? "")?.[1];
  return named?.toLowerCase() as Framing | undefined ?? "none";
}

/** A request's headers without the valid ones that the library mishandles. */
export function forLibrary(header: Headers): Headers {
  let copy: Headers | undefined;
  const rewrite = (name: string, change: (value: string) => string): void => {
    const value = header.get(name);
    if (value === null) return;
    const changed = change(value);
    if (changed !== value) (copy ??= new Headers(header)).set(name, changed);
  };
  const framing = framingOf(header);
  const { encoding, accept } = HEADERS[framing];
  // JSON is always UTF-8, and the library accepts only some of the ways to say so.
  rewrite("content-type", (type) => type.replace(UTF8_PARAMETER, "").trimEnd());
  rewrite(encoding, (name) => name.toLowerCase() || "identity");
  // Connect's list is in order of preference, and gRPC's is not.
  if (framing !== "grpc") rewrite(accept, (names) => names.replace(FROM_IDENTITY, "identity"));
  // A timer for more than 24 days fires at once.
  for (const { name, parse } of [CONNECT_TIMEOUT, GRPC_TIMEOUT]) {
    if ((parse(header.get(name), Infinity).timeoutMs ?? 0) > MAX_TIMER_MS) (copy ??= new Headers(header)).delete(name);
  }
  return copy ?? header;
}

/** The name of the compression that a request declares for its messages, if any. */
export function encodingOf(header: Headers): string | undefined {
  const name = header.get(HEADERS[framingOf(header)].encoding);
  return name === null || name === "identity" ? undefined : name;
}

/** Tells a client that compresses what it may compress with. */
export function acceptedEncodings(header: Headers, compression: readonly Compression[]): HeaderList {
  return encodingOf(header) ? [[HEADERS[framingOf(header)].accept, namesOf(compression)]] : [];
}

function namesOf(compression: readonly Compression[]): string {
  return [...compression.map(({ name }) => name), "identity"].join(",");
}

/** Why no operation should start, if the headers show that. The library would find out only when it reads a message. */
export function checkHeaders(header: Headers, compression: readonly Compression[]): Failed | undefined {
  const framing = framingOf(header);
  const { encoding, timeout } = HEADERS[framing];
  const used = encodingOf(header);
  if (used && !compression.some(({ name }) => name === used)) {
    const message = `The encoding "${used}" is not supported. Use one of: ${namesOf(compression)}`;
    return fail("UNIMPLEMENTED", "ENCODING_UNSUPPORTED", message);
  }
  if (framing !== "none" && !/^(identity)?$/i.test(header.get("content-encoding") ?? "")) {
    const message = `This protocol compresses each message, with ${encoding}, and not the body, with content-encoding`;
    return fail("UNIMPLEMENTED", "ENCODING_UNSUPPORTED", message);
  }
  if (timeout.parse(header.get(timeout.name), Infinity).error) {
    return fail("INVALID_ARGUMENT", "TIMEOUT_MALFORMED", `The header ${timeout.name} must be ${timeout.form}`);
  }
  return undefined;
}

/** The headers and the text for a 405 or a 415, to which the library gives neither. */
export function explainStatus(
  status: 405 | 415,
  { method, allowedMethods }: UniversalHandler,
  verb: string,
): { readonly headers: HeaderList; readonly text: string } {
  const unary = method.methodKind === "unary";
  if (status === 405) {
    const allowed = unary ? allowedMethods.join(", ") : "POST";
    return { headers: [["allow", allowed]], text: `This method allows only: ${allowed}` };
  }
  const types = [
    ...unary ? ["json", "proto"] : ["connect+json", "connect+proto"],
    ...["grpc", "grpc-web"].flatMap((protocol) => [protocol, `${protocol}+proto`, `${protocol}+json`]),
  ].map((subtype) => `application/${subtype}`).join(", ");
  const text = verb === "GET" && unary
    ? 'A GET needs "encoding=json" or "encoding=proto" in its URL, and no Content-Type'
    : `Send this method a POST with one of these content types: ${types}`;
  return { headers: [["accept-post", types]], text };
}
