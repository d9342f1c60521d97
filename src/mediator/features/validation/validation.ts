import type { DescMethod } from "@bufbuild/protobuf";
import type { Attach, Step } from "../../declare/behavior.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { takesStream } from "../../declare/operation.ts";
import {
  decodeCursor,
  DEFAULT_PAGE_SIZE,
  MAX_PAGE_SIZE,
  type Page,
  pagedItems,
  type PagingOptions,
} from "../paging/cursors.ts";
import { FailureError, invalid, isFailed, isResult, ok, type Result, type Violation } from "../../values/result.ts";
import { mapRequests } from "../../dispatch/streams.ts";
import { validate } from "./validator.ts";

/** Checks the request's shape first, so that invalid input costs no look-up. */
export const validation: Attach = ({ info: { method }, spec }, next): Step => {
  const { input, paging } = spec;
  if (!method || !(input || paging || spec.validate)) return next;
  const readPage = paging && pageReader(method, paging);

  const check = async (request: unknown, invocation: Invocation, found: Violation[]): Promise<Result<unknown>> => {
    const parsed = input ? await validate(input, method.input, request) : ok(request);
    if (found.length > 0) return invalid(parsed.ok ? found : [...parsed.failure.fields, ...found]);
    if (!parsed.ok || !spec.validate) return parsed;
    const verdict: unknown = await spec.validate(parsed.value, invocation.context);
    if (isFailed(verdict)) return verdict;
    if (Array.isArray(verdict)) return verdict.length > 0 ? invalid(verdict) : parsed;
    if (verdict === undefined || verdict === null || (isResult(verdict) && verdict.ok)) return parsed;
    // Such as `false`, or a violation outside a list, which must not pass for consent.
    throw new TypeError(`The validate of ${method.name} must return a list of violations, a failure or nothing.`);
  };

  if (takesStream(method)) {
    return (requests, invocation) =>
      next(
        mapRequests(requests, async (request) => {
          const checked = await check(request, invocation, []);
          if (!checked.ok) throw new FailureError(checked);
          return checked.value;
        }),
        invocation,
      );
  }
  return async (request, invocation) => {
    const found: Violation[] = [];
    const page = readPage?.(request, found);
    const checked = await check(request, invocation, found);
    return checked.ok ? await next(checked.value, page ? invocation.derive({ page }) : invocation) : checked;
  };
};

function pageReader(
  method: DescMethod,
  paging: PagingOptions,
): (request: unknown, found: Violation[]) => Page<unknown> {
  const { by, defaultSize = DEFAULT_PAGE_SIZE, maxSize = MAX_PAGE_SIZE } = paging;
  // The start-up checks have seen that the method has the fields of a paged one.
  const item = pagedItems(method)!.message;
  return (request, found) => {
    const { pageSize = 0, pageToken = "" } = request as { pageSize?: number; pageToken?: string };
    const cursor = pageToken.trim();
    const after = cursor ? decodeCursor(item, by, cursor) : undefined;
    if (pageSize < 0) found.push({ path: "pageSize", code: "MIN_VALUE", message: "must be at least 0" });
    if (cursor && !after) found.push({ path: "pageToken", code: "CURSOR", message: "must be a cursor from this list" });
    return { after, limit: Math.min(pageSize || defaultSize, maxSize) + 1 };
  };
}
