import * as v from "valibot";
import { UserId } from "./domain.ts";

const WHOLE_CENTS = "must be a whole number of cents from 1 up, in digits";

/** What a webhook reports. */
export const Payment = v.object({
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
