import type { DescMessage } from "@bufbuild/protobuf";
import type { Path } from "@bufbuild/protobuf/reflect";
import type { Violation as Found } from "@bufbuild/protovalidate";
import { isSecret } from "../../observe/redaction.ts";
import { type Failed, invalid, MAX_VIOLATIONS, type Violation } from "../../values/result.ts";
import { ONLY_COUNTED, spellPath } from "../validation/validator.ts";
import { expressionsOf, placesOf } from "./places.ts";
import { reachedFrom } from "./reach.ts";

const MAX_MESSAGE_LENGTH = 500;

/** Turns the library's violations of a request into Tenon's. */
export function failureOf(root: DescMessage): (found: readonly Found[]) => Failed {
  const messages = reachedFrom(root);
  const written = messages.flatMap(placesOf).flatMap(expressionsOf)
    .flatMap(({ message, expression }) => [message, `"${expression}" returned false`]);
  const withSecrets = new Set(messages.filter((each) => reachedFrom(each).some(({ fields }) => fields.some(isSecret))));

  /** CEL can put whatever it sees into its message. Near a secret, only the contract's own words are passed on. */
  const mayLeak = ({ field: path, rule, ruleId, message }: Found): boolean => {
    const isStandard = rule.length > 0
      ? !rule.some((step) => step.kind === "extension" || step.kind === "list_sub")
      : ["required", "message.oneof", "rule_error", "repeated.max_items", "map.max_pairs"].includes(ruleId);
    if (isStandard) return false;
    const fields = path.filter((step) => step.kind === "field");
    const seen = fields.length > 0 ? fields.at(-1)!.message : root;
    return (fields.some(isSecret) || (seen !== undefined && withSecrets.has(seen))) &&
      !written.some((text) => text.includes(message));
  };
  const toViolation = (found: Found): Violation => {
    const text = mayLeak(found) ? "is not valid" : found.message;
    const message = text.length > MAX_MESSAGE_LENGTH ? `${text.slice(0, MAX_MESSAGE_LENGTH).toWellFormed()}…` : text;
    return {
      path: spellPath(found.field.map(keyOf)),
      code: codeOf(found),
      message: found.forKey ? `its key: ${message}` : message,
    };
  };
  return (found) => invalid(found.map((each, index) => index < MAX_VIOLATIONS ? toViolation(each) : ONLY_COUNTED));
}

function keyOf(step: Path[number]): unknown {
  if (step.kind === "list_sub") return step.index;
  return step.kind === "map_sub" ? String(step.key) : step.kind === "extension" ? step.typeName : step.localName;
}

/** The id of a `cel_expression` is its text, which would make a code that changes with it. */
function codeOf({ ruleId }: Found): string {
  const isName = /^[\p{L}\p{N}_.:/ -]+$/u.test(ruleId) && !ruleId.startsWith("this.");
  return isName ? ruleId.replace(/[^\p{L}\p{N}]+/gu, "_").toUpperCase() : "CEL";
}
