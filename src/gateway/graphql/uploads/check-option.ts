import { type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { methodName } from "../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { isScalarMessage, type Model } from "../schema/model/model.ts";

/** A request is held whole, and an idempotency key makes one string of it. */
const MOST_BYTES = 256 << 20;

/** What is wrong with an operation's `graphql.upload`. */
export function* checkUploadOption({ exposure, method, adapters }: MethodEndpoint, model: Model): Iterable<string> {
  const upload = typeof exposure.graphql === "object" ? exposure.graphql.upload : undefined;
  if (upload === undefined) return;
  const maxBytes = upload?.maxBytes;
  if (!Number.isInteger(maxBytes) || maxBytes < 1 || maxBytes > MOST_BYTES) {
    yield `${methodName(method)} needs upload: { maxBytes }, with a whole number from 1 to ${MOST_BYTES}.`;
  }
  // An older version inherits the option, and may be from before the field.
  if (adapters.length === 0 && !holdsBytes(method.input, model)) {
    yield `${methodName(method)} allows an upload, and its request shows no bytes field. Add one, or remove upload.`;
  }
}

function holdsBytes(request: DescMessage, model: Model): boolean {
  const reached = new Set([request]);
  for (const message of reached) {
    for (const { field } of model.members(message)) {
      if (field.scalar === ScalarType.BYTES || field.message?.typeName === "google.protobuf.BytesValue") return true;
      if (field.message && !isScalarMessage(field.message)) reached.add(field.message);
    }
  }
  return false;
}
