import { coded, idType, textLine } from "@tenon/core";
import * as v from "valibot";

export const UserId = idType("user");

export const CUSTOMER_ROLES: readonly string[] = ["customer"];
export const ADMIN_ROLES: readonly string[] = ["customer", "admin"];

export function normalizeEmail(email: string): string {
  return email.trim().toLowerCase();
}

export const Email = v.pipe(
  v.string(),
  v.transform(normalizeEmail),
  v.maxLength(254),
  v.rfcEmail("must be an email address"),
);
export const Name = textLine({ max: 100 });

/** In code points, so that an emoji counts once. It stops counting far above any limit. */
function charactersIn(text: string): number {
  return [...text.slice(0, 1024)].length;
}

/** What a login may offer. It has no minimum, so that raising that locks nobody out. */
export const OfferedPassword = v.pipe(
  v.string(),
  v.check((text) => charactersIn(text) <= 256, coded("MAX_LENGTH", "must have at most 256 characters")),
);
export const Password = v.pipe(
  OfferedPassword,
  v.check((text) => charactersIn(text) >= 8, coded("MIN_LENGTH", "must have at least 8 characters")),
);
