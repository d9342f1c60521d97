import type { DescMethod } from "@bufbuild/protobuf";
import type { OptionNames } from "../../declare/options.ts";
import type { AnyMessage } from "../../values/messages.ts";
import { type Failed, invalid, ok, type Violation } from "../../values/result.ts";
import type { Feature } from "../feature.ts";
import { validate } from "../validation/validator.ts";
import {
  decodeCursor,
  DEFAULT_PAGE_SIZE,
  encodeCursor,
  MAX_PAGE_SIZE,
  type Page,
  pagedItems,
  type PagingOptions,
  previousTokenOf,
} from "./cursors.ts";
import { fromToken, type Span, toToken } from "./tokens.ts";

declare module "../../declare/operation.ts" {
  interface QueryOptions<M, NeedsUser, V, Loaded, Key> {
    /** Keyset paging for a method with `page_size`, `page_token` and `next_page_token`. The handler gets `page`. */
    readonly paging?: PagingOptions<Key>;
  }
  interface Spec {
    readonly paging?: PagingOptions;
  }
}

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    readonly page?: Page<unknown>;
  }
}

const fields: OptionNames<PagingOptions> = { by: true, defaultSize: true, maxSize: true, backward: true };

/** Reads the size and the cursor of a page, and cuts the handler's list to it. Users know it as a part of validation. */
export const paging: Feature = {
  name: "validation",
  options: { paging: { kinds: ["query"], fields, needsOneRequest: true } },
  check: ({ method, spec }) => method && spec.paging ? checkPaging(method, spec.paging) : [],
  context: { page: ({ frame }) => frame.page },
  create: () => ({ info: { method, name }, spec: { paging, input, upstream } }, next) => {
    // An existing service cuts its own pages.
    if (!method || !paging || upstream) return next;
    const { by, defaultSize = DEFAULT_PAGE_SIZE, maxSize = MAX_PAGE_SIZE } = paging;
    // The start-up checks have seen that the method has the fields of a paged one.
    const { message: item, localName } = pagedItems(method)!;
    const refuse = async (request: unknown, found: Violation[]): Promise<Failed> => {
      const parsed = input ? await validate(input, method.input, request) : ok();
      return invalid(parsed.ok ? found : [...parsed.failure.fields, ...found]);
    };
    return (request, invocation) => {
      const { pageSize = 0, pageToken = "" } = request as { pageSize?: number; pageToken?: string };
      const token = pageToken.trim();
      const span: Span = paging.backward ? fromToken(token) : { after: token, before: "", backward: false };
      const after = span.after ? decodeCursor(item, by, span.after) : undefined;
      const before = span.before ? decodeCursor(item, by, span.before) : undefined;
      const found: Violation[] = [];
      if (pageSize < 0) found.push({ path: "pageSize", code: "MIN_VALUE", message: "must be at least 0" });
      if ((span.after && !after) || (span.before && !before)) {
        found.push({ path: "pageToken", code: "CURSOR", message: "must be a cursor from this list" });
      }
      if (found.length > 0) return refuse(request, found);
      const size = Math.min(pageSize || defaultSize, maxSize);
      const { backward } = span;
      const plain = { after, before, backward, limit: size + 1 };
      const watched = backward || before ? watch(plain, name) : undefined;
      const finish = (response: AnyMessage): void => {
        const items = response[localName] as AnyMessage[];
        // A handler may know without a look that the list is empty.
        if (items.length > 0) watched?.check();
        const more = items.length > size;
        if (more) items.length = size;
        if (backward) items.reverse();
        // Past either end of the list a page is empty, and its one neighbor is the page at that end.
        if (backward ? before : more) {
          response.nextPageToken = items.length > 0 ? encodeCursor(item, by, items.at(-1)!) : "first";
        }
        if (paging.backward && (backward ? more : after)) {
          const first = items.length > 0 ? encodeCursor(item, by, items[0]) : "";
          response.previousPageToken = toToken({ after: "", before: first, backward: true });
        }
      };
      return next(request, invocation.derive({ page: watched?.page ?? plain, finish }));
    };
  },
};

/** A handler that knows only `after` would answer with a wrong page, so one that overlooks the rest is an error. */
function watch(plain: Page<unknown>, operation: string): { page: Page<unknown>; check(): void } {
  const unread = new Set<PropertyKey>((["after", "before", "backward"] as const).filter((name) => plain[name]));
  return {
    page: new Proxy(plain, { get: (target, name) => (unread.delete(name), Reflect.get(target, name)) }),
    check(): void {
      for (const name of unread) {
        throw new TypeError(
          `The handler of ${operation} pages backward, but did not read page.${String(name)}. Use keyset(page, ...).`,
        );
      }
    },
  };
}

function* checkPaging(method: DescMethod, { by, defaultSize, maxSize, backward }: PagingOptions): Iterable<string> {
  const items = pagedItems(method);
  if (!items) {
    yield "declares paging. Give its request int32 page_size and string page_token, and its response " +
      "string next_page_token and exactly one repeated message field.";
  }
  if (backward && !previousTokenOf(method)) yield "pages backward. Give its response string previous_page_token.";
  for (const name of by) {
    if (items && !items.message.field[name]) yield `pages by "${name}". Add that field to ${items.message.typeName}.`;
    if (items?.message.field[name]?.oneof) {
      yield `pages by "${name}", which is in a oneof. Use a field that is always set.`;
    }
  }
  for (const size of [defaultSize, maxSize]) {
    if (size !== undefined && !(Number.isInteger(size) && size > 0)) {
      yield `has the page size ${size}. Give a whole number above zero.`;
    }
  }
}
