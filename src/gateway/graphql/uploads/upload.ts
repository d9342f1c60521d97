// The GraphQL multipart request specification: github.com/jaydenseric/graphql-multipart-request-spec
import { fail, type Failed, FailureError } from "../../../mediator/values/result.ts";
import { type Allowance, MultipartBody, type Part } from "../../intake/body/multipart-body.ts";
import { withBody } from "../../intake/body/plain-body.ts";
import { checkUtf8 } from "../../intake/body/utf8.ts";
import type { Intake } from "../../intake/intake.ts";
import { checkValues } from "../serve/over-http.ts";
import { isRecord } from "../serve/read-params.ts";
import { type FileMap, MAX_PLACES, placeFiles } from "./file-map.ts";
import type { Recipient } from "./recipients.ts";
import { broken, quoted } from "./refusals.ts";

/** A multipart request whose `operations` and `map` have been read. */
export interface Upload extends FileMap {
  /** With a stand-in for each file. */
  readonly variables: Record<string, unknown>;
  /** Reads the files, within the limits of those who get them. @throws FailureError */
  receive(recipients: readonly Recipient[]): Promise<void>;
}

/** Hands `serve` the request's `operations` as an ordinary request in JSON. Its files wait until they are asked for. */
export async function serveUpload(
  request: Request,
  intake: Intake,
  serve: (plain: Request, upload: Upload) => Promise<Response | Failed>,
): Promise<Response | Failed> {
  let body: MultipartBody | undefined;
  try {
    body = new MultipartBody(request, intake);
    const parts = await readHead(body, intake.maxBodyBytes);
    const [operations, map] = [take(parts, "operations"), take(parts, "map")];
    const variables = readObject(operations, intake).variables || {};
    if (!isRecord(variables)) throw broken('The "variables" in "operations" must be an object');
    const fileMap = placeFiles(readObject(map, intake), variables, intake.messageLimits.nesting);
    const receive = receiveFiles.bind(undefined, { body, early: parts, ...fileMap }, intake.maxBodyBytes);
    const plain = withBody(request, operations.bytes);
    plain.headers.set("content-type", "application/json");
    plain.headers.set("content-length", String(operations.bytes.length));
    plain.headers.delete("transfer-encoding");
    return await serve(plain, { ...fileMap, variables, receive });
  } catch (error) {
    if (error instanceof FailureError) return error.failed;
    throw error;
  } finally {
    body?.close();
  }
}

function tooLarge(message: string): Failed {
  return fail("RESOURCE_EXHAUSTED", "BODY_TOO_LARGE", message);
}

function twice(name: string): FailureError {
  return broken(`The body has two parts named ${quoted(name)}`);
}

/** The parts up to `operations` and `map`. Nothing is known of the operation yet, so the ordinary limit holds. */
async function readHead(body: MultipartBody, bytes: number): Promise<Map<string, Part>> {
  const message = `The parts "operations" and "map" must come first, and end within ${bytes} bytes`;
  const allowance = { bytes, exceeded: tooLarge(message) };
  const parts = new Map<string, Part>();
  while (!(parts.has("operations") && parts.has("map")) && parts.size < MAX_PLACES + 2) {
    const part = await body.next(allowance);
    if (!part) break;
    if (parts.has(part.name)) throw twice(part.name);
    parts.set(part.name, part);
  }
  return parts;
}

function take(parts: Map<string, Part>, name: string): Part {
  const part = parts.get(name);
  if (!part) {
    throw broken(`A multipart request must start with the parts "operations" and "map". "${name}" is missing.`);
  }
  parts.delete(name);
  return part;
}

function readObject({ name, bytes }: Part, intake: Intake): Record<string, unknown> {
  const tooMuch = checkValues(bytes, intake);
  if (tooMuch) throw new FailureError(tooMuch);
  if (checkUtf8(bytes)) throw broken(`The part "${name}" is not UTF-8`);
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw broken(`The part "${name}" is not JSON`);
  }
  if (isRecord(value)) return value;
  const isBatch = name === "operations" && Array.isArray(value);
  throw broken(isBatch ? "Send one operation in each request, and no batch" : `The part "${name}" must be an object`);
}

async function receiveFiles(
  { body, early, files }: FileMap & { body: MultipartBody; early: ReadonlyMap<string, Part> },
  maxBodyBytes: number,
  recipients: readonly Recipient[],
): Promise<void> {
  const room = new Map(recipients.map((recipient) => [recipient, recipient.maxBytes]));
  const accept = ({ name, bytes }: Part): void => {
    const file = files.get(name);
    if (file?.bytes || name === "operations" || name === "map") throw twice(name);
    if (!file) throw broken(`The part ${quoted(name)} is not in the map`);
    for (const [recipient, left] of room) {
      const needed = bytes.length * (recipient.copies.get(file) ?? 0);
      if (needed > left) throw new FailureError(overLimit([recipient]));
      room.set(recipient, left - needed);
    }
    file.fill(bytes);
  };
  // The ordinary limit is for all but the files' contents.
  const allowance: Allowance = {
    bytes: recipients.reduce((sum, { maxBytes }) => sum + maxBytes, maxBodyBytes),
    exceeded: recipients.length > 0 ? overLimit(recipients) : tooLarge(`The body has more than ${maxBodyBytes} bytes`),
  };
  if (body.declaredBytes > allowance.bytes) throw new FailureError(allowance.exceeded);
  early.forEach(accept);
  for (let part = await body.next(allowance); part; part = await body.next(allowance)) accept(part);
  body.close();
  for (const [name, { bytes }] of files) {
    if (!bytes) throw broken(`The map names the file ${quoted(name)}, and no part has that name`);
  }
}

function overLimit(recipients: readonly Recipient[]): Failed {
  const limits = recipients.map(({ name, maxBytes }) => `${name} takes at most ${maxBytes} bytes`).join(", and ");
  const repeats = recipients.some(({ copies }) => copies.values().some((count) => count > 1));
  return tooLarge(`The files are too large: ${limits}.${repeats ? " A file counts each time that it is used." : ""}`);
}
