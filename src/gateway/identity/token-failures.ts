import { fail, type Failed } from "../../mediator/values/result.ts";

export const INVALID: Failed = fail("UNAUTHENTICATED", "TOKEN_INVALID", "The token is not valid. Sign in again.");
export const EXPIRED: Failed = fail("UNAUTHENTICATED", "TOKEN_EXPIRED", "The token has expired. Sign in again.");
