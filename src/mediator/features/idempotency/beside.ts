import type { Invocation } from "../../dispatch/invocation.ts";
import { boundaryOf } from "../../values/bytes.ts";
import { digest } from "../../values/digest.ts";
import { replyOf } from "../headers/headers.ts";
import { headersOf, readsOf, valuesOf } from "../headers/noting.ts";
import type { Reply } from "../headers/reply.ts";
import type { Beside } from "./store.ts";

/** These differ between the attempts of one request, and must not turn a retry away. */
const OF_ONE_ATTEMPT = new RegExp(
  "^(x-request-id|traceparent|tracestate|baggage|b3|x-b3-.*|sentry-trace|x-amzn-trace-id|x-cloud-trace-context|" +
    "cf-ray|date)$",
);

function digestOf(key: string, invocation: Invocation, reads: readonly string[]): Promise<string> {
  const headers = new Headers([...headersOf(invocation.dispatch)].filter(([name]) => !OF_ONE_ATTEMPT.test(name)));
  const type = headers.get("content-type");
  // A form gets a new boundary each time that it is sent, and with that another length.
  if (boundaryOf(type)) {
    headers.set("content-type", type!.split(";")[0]);
    headers.delete("content-length");
  }
  return digest(key, valuesOf(invocation, reads, headers));
}

/** What is stored of a command's headers. A cookie is not, since anonymous callers share their keys. */
export async function besideOf(key: string, invocation: Invocation, reply: Reply): Promise<Beside | undefined> {
  const [reads, sent] = [readsOf(invocation), reply.peek()];
  if (reads.length === 0 && !sent) return undefined;
  return { reads, values: await digestOf(key, invocation, reads), sent: sent && { ...sent, cookies: [] } };
}

/** Sets the stored headers again, or says no if the copy differs in one that the command has read. */
export async function replayBeside(key: string, invocation: Invocation, beside: Beside | undefined): Promise<boolean> {
  if (!beside) return true;
  if (beside.values !== await digestOf(key, invocation, beside.reads)) return false;
  if (beside.sent) replyOf(invocation).add(beside.sent);
  return true;
}
