import type { DescField, DescMessage, DescOneof } from "@bufbuild/protobuf";
import * as v from "valibot";
import { isSecretPath } from "../../observe/redaction.ts";
import { shortKey } from "../../values/messages.ts";
import { normalizeText } from "../../values/normalize-text.ts";
import {
  type Awaitable,
  type Failed,
  invalid,
  MAX_VIOLATIONS,
  ok,
  type Result,
  type Violation,
} from "../../values/result.ts";
import { keepAllKeys } from "./record-keys.ts";

export type Validator = v.GenericSchema<unknown, unknown> | v.GenericSchemaAsync<unknown, unknown>;

/** A message for a Valibot rule that also sets its violation's code: `v.regex(SKU, coded("SKU", "must be a SKU"))`. */
export function coded(code: string, message: string): (issue: v.GenericIssue) => string {
  return (issue) => {
    Object.assign(issue, { code });
    return message;
  };
}

/** A character is composed of at most four code points, of up to two code units each. */
const MAX_UNITS_COMPOSED = 8;

/** One line of text as people type it: trimmed, in Unicode's composed form, with no control characters. */
export function textLine(limits: { min?: number; max: number }): v.GenericSchema<string, string> {
  const { min = 1, max } = limits;
  // In code points, so that an emoji or a rare ideograph counts once.
  const fits = (text: string): boolean => text.length <= max || (text.length <= 2 * max && [...text].length <= max);
  return v.pipe(
    v.string(),
    v.trim(),
    v.transform((text) => text.length > max * MAX_UNITS_COMPOSED ? text : normalizeText(text)),
    v.minLength(min),
    v.check(fits, coded("MAX_LENGTH", `must have at most ${max} characters`)),
    v.check(
      (text) => !/[\p{Cc}\p{Zl}\p{Zp}]/u.test(text),
      coded("CONTROL_CHARACTER", "must not contain control characters"),
    ),
    v.metadata({ textLine: { min, max } }),
  );
}

/** Checks a request. Fields that the validator does not mention pass through unchanged. */
export function validate(
  validator: Validator,
  desc: DescMessage | undefined,
  request: unknown,
): Awaitable<Result<unknown>> {
  keepAllKeys(validator);
  const conclude = (parsed: v.SafeParseResult<Validator>): Result<unknown> =>
    parsed.success ? ok({ ...request as object, ...parsed.output as object }) : refusal(parsed.issues, desc);
  return validator.async
    ? v.safeParseAsync(validator, request, CONFIG).then(conclude)
    : conclude(v.safeParse(validator, request, CONFIG));
}

/** Checks a value that is no message. */
export function validateValue<Output>(validator: v.GenericSchema<unknown, Output>, value: unknown): Result<Output> {
  keepAllKeys(validator);
  const parsed = v.safeParse(validator, value, CONFIG);
  return parsed.success ? ok(parsed.output) : refusal(parsed.issues, undefined);
}

function refusal(issues: readonly v.GenericIssue[], desc: DescMessage | undefined): Failed {
  return invalid(issues.map((issue, index) => index < MAX_VIOLATIONS ? toViolation(issue, desc) : ONLY_COUNTED));
}

export const ONLY_COUNTED: Violation = { path: "", code: "INVALID", message: "is not valid" };
const CONFIG = { message: defaultMessage };

/** Names, map keys and list indexes as a violation's path. */
export function spellPath(keys: readonly unknown[]): string {
  return keys.map(shortKey).map((key, index) =>
    typeof key === "string" && /^[a-z_$][\w$]*$/i.test(key) ? (index ? `.${key}` : key) : `[${JSON.stringify(key)}]`
  ).join("");
}

function toViolation(issue: v.GenericIssue, desc: DescMessage | undefined): Violation {
  const keys = issue.path?.map((item) => item.key) ?? [];
  const path = spellPath(fieldKeys(issue, desc));
  const { input } = issue;
  const leaks = isSecretPath(desc, keys) && typeof input === "string" && input.length > 2 &&
    issue.message.includes(input);
  const code = "code" in issue ? String(issue.code) : isMissing(issue) ? "REQUIRED" : issue.type.toUpperCase();
  return { path, code, message: leaks ? "is not valid" : issue.message };
}

/** To a validator a oneof is `{ case, value }`. A client knows only the member that it sent. */
function fieldKeys({ path }: v.GenericIssue, root: DescMessage | undefined): unknown[] {
  const keys: unknown[] = [];
  let desc: DescMessage | undefined = root;
  let oneof: DescOneof | undefined;
  let inCollection = false;
  for (const { key, input } of path ?? []) {
    const chosen = key === "value" && oneof?.fields.find(({ localName }) => localName === (input as Chosen).case);
    if (chosen) keys.pop();
    keys.push(chosen ? chosen.localName : key);
    if (inCollection) {
      inCollection = false;
      continue;
    }
    const field: DescField | undefined = chosen || desc?.fields.find(({ localName }) => localName === key);
    oneof = chosen ? undefined : desc?.oneofs.find(({ localName }) => localName === key);
    inCollection = field?.fieldKind === "list" || field?.fieldKind === "map";
    desc = field?.message;
  }
  return keys;
}

type Chosen = { readonly case?: string };

function isMissing(issue: v.GenericIssue): boolean {
  return issue.kind === "schema" && issue.input === undefined;
}

/** Valibot's own messages quote the value, which would put users' input into logs. These never do. */
function defaultMessage(issue: v.GenericIssue): string {
  if (isMissing(issue)) return "is required";
  const limit = String(issue.requirement);
  const counted = `${limit} ${typeof issue.input === "string" ? "character" : "item"}${limit === "1" ? "" : "s"}`;
  switch (issue.type) {
    case "non_empty":
      return "must not be empty";
    case "min_length":
      return limit === "1" ? "must not be empty" : `must have at least ${counted}`;
    case "max_length":
      return `must have at most ${counted}`;
    case "length":
      return `must have exactly ${counted}`;
    case "min_value":
      return `must be at least ${limit}`;
    case "max_value":
      return `must be at most ${limit}`;
    case "email":
    case "rfc_email":
      return "must be an email address";
    case "url":
      return "must be a URL";
    case "uuid":
      return "must be a UUID";
    case "integer":
      return "must be a whole number";
    default:
      return issue.expected ? `must match ${issue.expected}` : "is not valid";
  }
}
