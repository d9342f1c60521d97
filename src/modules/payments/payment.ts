import { fail, invalid, ok, type Result } from "@tenon/core";
import * as v from "valibot";
import { UserId } from "./domain.ts";

const WHOLE_CENTS = "must be a whole number of cents from 1 up, in digits";

const Payment = v.object({
  userId: v.message(UserId.schema, "must be a user's id"),
  amountCents: v.message(
    v.pipe(
      v.union([v.pipe(v.number(), v.safeInteger()), v.pipe(v.string(), v.trim(), v.digits(), v.maxLength(100))]),
      v.transform((amount) => BigInt(amount)),
      v.minValue(1n),
    ),
    WHOLE_CENTS,
  ),
}, ({ path }) => path ? "is required" : "must be an object with userId and amountCents");

/** The payment that the body of a webhook reports. */
export function readPayment(text: string): Result<v.InferOutput<typeof Payment>> {
  let json: unknown;
  try {
    json = JSON.parse(text, withoutRounding);
  } catch {
    return fail("INVALID_ARGUMENT", "MALFORMED_REQUEST", "The body is not valid JSON");
  }
  const { success, output, issues } = v.safeParse(Payment, json, { abortPipeEarly: true });
  if (success) return ok(output);
  return invalid(issues.map((issue) => ({ path: v.getDotPath(issue) ?? "", code: "INVALID", message: issue.message })));
}

/** A number holds 15 digits for certain, so a longer one stays the text that was sent. */
function withoutRounding(_key: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" && context?.source && context.source.length > 15 ? context.source : value;
}
