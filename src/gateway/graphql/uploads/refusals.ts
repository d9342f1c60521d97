import { fail, FailureError } from "../../../mediator/values/result.ts";
import { malformed } from "../../intake/body/message-size.ts";

const MAX_QUOTED_LENGTH = 200;

/** A name or a path of the client's, as a message repeats it. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text);
}

export function broken(message: string): FailureError {
  return new FailureError(malformed(message));
}

export function notAllowed(message: string): FailureError {
  return new FailureError(fail("INVALID_ARGUMENT", "UPLOAD_NOT_ALLOWED", message));
}
