import { CODES } from "../../mediator/values/result.ts";
import type { JsonSchema } from "../json-schema/json-schema.ts";

/** What `problemResponse` writes. */
export const PROBLEM_SCHEMA: JsonSchema = {
  type: "object",
  description: "A failure, as the problem details of RFC 9457.",
  properties: {
    type: { type: "string", format: "uri-reference" },
    title: { type: "string", description: "The phrase of the status." },
    status: { type: "integer" },
    detail: { type: "string", description: "What went wrong, for people." },
    code: { type: "string", enum: [...CODES] },
    reason: { type: "string", description: "A stable name that programs can switch on, such as `VALIDATION_FAILED`." },
    fields: {
      type: "array",
      description: "The fields of the request that break a rule.",
      items: {
        type: "object",
        properties: {
          path: { type: "string", description: "Such as `lines[2].quantity`. Empty for the request as a whole." },
          code: { type: "string" },
          message: { type: "string" },
        },
        required: ["path", "code", "message"],
      },
    },
    retryAfterMs: { type: "number", description: "How long to wait before trying again." },
    details: {
      type: "array",
      description: "Messages that tell a program more.",
      items: {
        type: "object",
        properties: { "@type": { type: "string" } },
        required: ["@type"],
        additionalProperties: true,
      },
    },
    requestId: { type: "string" },
  },
  required: ["type", "status", "detail", "code", "reason", "fields", "requestId"],
};
