import type { Stage } from "../declare/behavior.ts";
import { access } from "./access/access.ts";
import { adaptation } from "./adaptation/adaptation.ts";
import { cache } from "./cache/cache.ts";
import { concurrency } from "./concurrency/concurrency.ts";
import { contractRules } from "./contract-rules/contract-rules.ts";
import { deadline } from "./deadline/deadline.ts";
import { errorBoundary } from "./error-boundary/error-boundary.ts";
import type { Feature } from "./feature.ts";
import { handler } from "./handler/handler.ts";
import { headers } from "./headers/headers.ts";
import { idempotency } from "./idempotency/idempotency.ts";
import { inheritedFields } from "./inherited-fields/inherited-fields.ts";
import { logging } from "./logging/logging.ts";
import { paging } from "./paging/paging.ts";
import { rateLimit } from "./rate-limit/rate-limit.ts";
import { resourcePolicy } from "./resource/resource.ts";
import { routes } from "./routes/routes.ts";
import { telemetry } from "./telemetry/telemetry.ts";
import { transaction } from "./transaction/transaction.ts";
import { validation } from "./validation/validation.ts";

/** What every call passes, outermost first. A name is a place for the behaviors of the application and its modules. */
export const PIPELINE: readonly (Feature | Stage)[] = [
  telemetry,
  logging,
  errorBoundary,
  headers,
  inheritedFields,
  adaptation,
  "deadline",
  deadline,
  "access",
  access,
  "rateLimit",
  rateLimit,
  "validation",
  routes,
  contractRules,
  paging,
  validation,
  "resource",
  resourcePolicy,
  "cache",
  cache,
  idempotency,
  "transaction",
  concurrency,
  transaction,
  "handler",
  handler,
];

export const FEATURES: readonly Feature[] = PIPELINE.filter((entry) => typeof entry !== "string");
