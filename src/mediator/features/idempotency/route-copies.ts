import type { Invocation } from "../../dispatch/invocation.ts";
import { boundaryOf, joined, toBytes } from "../../values/bytes.ts";
import { digest } from "../../values/digest.ts";
import { fail, FailureError, isFailed, ok } from "../../values/result.ts";
import { headersOf } from "../headers/noting.ts";
import { headersToSend, isEventStream } from "../routes/responses.ts";
import { BodyDigest } from "./body-digest.ts";
import type { Copy } from "./store.ts";

/** The first line of what is stored. The response's body follows it. */
interface Head {
  /** Of the request's body, which is known only once the handler has run. */
  readonly digest: string;
  readonly status: number;
  readonly headers: [string, string][];
  readonly hasBody: boolean;
}

const MAX_BYTES = 1 << 20;
const LINE_FEED = 10;
const NOT_KEPT = fail(
  "FAILED_PRECONDITION",
  "IDEMPOTENCY_UNSUPPORTED",
  `A response of events, or of more than ${MAX_BYTES} bytes, cannot be kept. Send the request without an Idempotency-Key.`,
);

/** A request to a route. Its copies have the same method, path, query and body. */
export async function routeCopy(key: string, _params: unknown, invocation: Invocation): Promise<Copy> {
  const { method, url, body } = invocation.frame.exchange!.incoming;
  const hash = new BodyDigest(boundaryOf(headersOf(invocation.dispatch).get("content-type")));
  if (body) body.tap = (chunk) => hash.add(chunk);
  const digestOfBody = async (): Promise<string> => {
    while (body && !(await body.next()).done);
    return await hash.end(key);
  };
  const { pathname, search } = new URL(url);
  const fingerprint = await digest(key, method, pathname, search);

  return {
    fingerprints: { fingerprint, details: { handler: "route", forms: [fingerprint], older: [] } },
    async compare({ details, answer }) {
      if (!details?.forms.includes(fingerprint)) return false;
      if (!answer) return true;
      const end = answer.response.indexOf(LINE_FEED);
      const head: Head = JSON.parse(new TextDecoder().decode(answer.response.subarray(0, end)));
      return head.digest === await digestOfBody() &&
        ok(new Response(head.hasBody ? answer.response.slice(end + 1) : null, head));
    },
    async toAnswer(value) {
      // Only a response is a route's success.
      const response = value as Response;
      const headers = headersToSend(response);
      headers.delete("set-cookie");
      if (isEventStream(headers)) throw new FailureError(NOT_KEPT);
      // The response first, since it may be made of the request's body.
      const chunks = await readCopy(response, invocation);
      const { status } = response;
      const head: Head = { digest: await digestOfBody(), status, headers: [...headers], hasBody: !!response.body };
      return { response: joined([toBytes(`${JSON.stringify(head)}\n`), ...chunks]) };
    },
  };
}

async function readCopy(response: Response, { cancellation }: Invocation): Promise<Uint8Array[]> {
  const reader = response.clone().body?.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; reader;) {
    const step = size > MAX_BYTES ? NOT_KEPT : await cancellation.race(reader.read());
    if (isFailed(step)) {
      reader.cancel().catch(() => {});
      throw new FailureError(step);
    }
    if (step.done) break;
    chunks.push(toBytes(step.value));
    size += chunks.at(-1)!.length;
  }
  return chunks;
}
