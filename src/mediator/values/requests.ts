import type { DescMessage } from "@bufbuild/protobuf";
import { buildMessage, FieldValueError } from "./messages.ts";
import { type Failed, FailureError, invalid, ok, type Result } from "./result.ts";

/** A request message from what code or a transport wrote, or the failure that a bad field deserves. */
export function toRequest(desc: DescMessage, init: unknown): Result<unknown> {
  try {
    return ok(buildMessage(desc, init));
  } catch (error) {
    if (error instanceof FieldValueError) return badValue(error);
    throw error;
  }
}

export function badValue({ path, problem }: FieldValueError): Failed {
  return invalid([{ path, code: "TYPE", message: problem }]);
}

export async function* toRequests(desc: DescMessage, inits: unknown): AsyncIterable<unknown> {
  for await (const init of inits as AsyncIterable<unknown>) {
    const request = toRequest(desc, init);
    if (!request.ok) throw new FailureError(request);
    yield request.value;
  }
}
