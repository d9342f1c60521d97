import type { DescMessage, Message } from "@bufbuild/protobuf";
import type { CallToolResult } from "@modelcontextprotocol/server";
import type { Failed } from "../../mediator/values/result.ts";
import { detailsToJson } from "../contracts/details.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import { answerToJson, type AnswerTypes } from "../contracts/withheld-fields.ts";
import { isJsonObject } from "../json-schema/well-known.ts";

export function toolResult(desc: DescMessage, response: Message, types: AnswerTypes): CallToolResult {
  const json = answerToJson(desc, response, types);
  const structuredContent = isJsonObject(desc) ? json : { value: json };
  return { content: [{ type: "text", text: JSON.stringify(structuredContent) }], structuredContent };
}

/** As text only, since clients hold structured content to the tool's output schema, some of them in a failure too. */
export function toolFailure(failed: Failed, requestId: string, types: KnownTypes): CallToolResult {
  return { content: [{ type: "text", text: JSON.stringify(failureToJson(failed, requestId, types)) }], isError: true };
}

export function failureToJson({ failure }: Failed, requestId: string, types: KnownTypes): object {
  const { code, reason, message, fields, retryAfterMs } = failure;
  return { message, code, reason, fields, retryAfterMs, details: detailsToJson(failure, types), requestId };
}
