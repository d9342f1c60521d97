import type { DescMessage, JsonObject, Message } from "@bufbuild/protobuf";
import { invalid, type Result } from "../../mediator/values/result.ts";
import { MALFORMED } from "../intake/body/message-size.ts";
import type { Intake } from "../intake/intake.ts";
import { isJsonObject } from "../json-schema/well-known.ts";
import { mismatchesOf, mismatchesOfValue } from "./mismatches.ts";

/** A call's request. An unknown argument is refused, since an agent that misspells one would never notice otherwise. */
export function decodeArguments(desc: DescMessage, given: JsonObject, intake: Intake): Result<Message> {
  const isBare = isJsonObject(desc);
  const bytes = new TextEncoder().encode(JSON.stringify(isBare ? given : given.value ?? null));
  const decoded = intake.decode(desc, { bytes, binary: false });
  // Beyond a limit, nothing more is spent on it.
  if (!decoded.ok && decoded.failure.reason !== MALFORMED.failure.reason) return decoded;
  const violations = [...(isBare ? mismatchesOf : mismatchesOfValue)(desc, given, intake.registry)];
  return violations.length > 0 ? invalid(violations) : decoded;
}
