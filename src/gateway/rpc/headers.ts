import { parseTimeout as parseConnectTimeout } from "@connectrpc/connect/protocol-connect";
import { parseTimeout as parseGrpcTimeout } from "@connectrpc/connect/protocol-grpc";
import { MAX_TIMER_MS } from "../../mediator/cancellation.ts";

const UTF8_PARAMETER = /;\s*charset="?utf-?8"?$/i;
const TIMEOUTS = [["connect-timeout-ms", parseConnectTimeout], ["grpc-timeout", parseGrpcTimeout]] as const;

/** A request's headers without the valid ones that the library mishandles. */
export function forLibrary(header: Headers): Headers {
  let copy: Headers | undefined;
  // JSON is always UTF-8, and the library accepts only some of the ways to say so.
  const type = header.get("content-type");
  if (type?.includes(";")) (copy = new Headers(header)).set("content-type", type.replace(UTF8_PARAMETER, "").trimEnd());
  // A timer for more than 24 days fires at once.
  for (const [name, parse] of TIMEOUTS) {
    if ((parse(header.get(name), Infinity).timeoutMs ?? 0) > MAX_TIMER_MS) (copy ??= new Headers(header)).delete(name);
  }
  return copy ?? header;
}
