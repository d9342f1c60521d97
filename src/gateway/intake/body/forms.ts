import { parseMultipart } from "@remix-run/multipart-parser";
import { boundaryOf } from "../../../mediator/values/bytes.ts";
import { type Failed, ok, type Result } from "../../../mediator/values/result.ts";
import { malformed } from "./message-size.ts";

const NO_FORM = malformed(
  "Send a form, as multipart/form-data with a boundary or as application/x-www-form-urlencoded",
);
const BROKEN: Failed = malformed("The multipart body is cut short, or has a part without a name");
const URL_ENCODED = /^application\/x-www-form-urlencoded\s*(;|$)/i;

/** The fields of a form that has arrived in full. */
export async function parseForm(bytes: Uint8Array<ArrayBuffer>, type: string | null): Promise<Result<FormData>> {
  const boundary = boundaryOf(type);
  if (!type || !(boundary || URL_ENCODED.test(type))) return NO_FORM;
  try {
    const limits = { maxFileSize: Infinity, maxTotalSize: Infinity, maxParts: Infinity };
    // The runtime's parser leaves out a part that has no name or no end, and says nothing.
    const parts = boundary &&
      Iterator.from(parseMultipart(bytes, { boundary, ...limits })).reduce((count) => count + 1, 0);
    const form = await new Response(bytes, { headers: { "content-type": type } }).formData();
    return !boundary || parts === [...form.keys()].length ? ok(form) : BROKEN;
  } catch {
    return BROKEN;
  }
}
