import { idType, textLine } from "@tenon/core";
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
export const Password = v.pipe(v.string(), v.minLength(8, "must have at least 8 characters"), v.maxLength(256));
