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
} from "./cursors.ts";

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

const fields: OptionNames<PagingOptions> = { by: true, defaultSize: true, maxSize: true };

/** Reads the size and the cursor of a page, and cuts the handler's list to it. Users know it as a part of validation. */
export const paging: Feature = {
  name: "validation",
  options: { paging: { kinds: ["query"], fields, needsOneRequest: true } },
  check: ({ method, spec }) => method && spec.paging ? checkPaging(method, spec.paging) : [],
  context: { page: ({ frame }) => frame.page },
  create: () => ({ info: { method }, spec: { paging, input } }, next) => {
    if (!method || !paging) return next;
    const { by, defaultSize = DEFAULT_PAGE_SIZE, maxSize = MAX_PAGE_SIZE } = paging;
    // The start-up checks have seen that the method has the fields of a paged one.
    const { message: item, localName } = pagedItems(method)!;
    const refuse = async (request: unknown, found: Violation[]): Promise<Failed> => {
      const parsed = input ? await validate(input, method.input, request) : ok();
      return invalid(parsed.ok ? found : [...parsed.failure.fields, ...found]);
    };
    return (request, invocation) => {
      const { pageSize = 0, pageToken = "" } = request as { pageSize?: number; pageToken?: string };
      const cursor = pageToken.trim();
      const after = cursor ? decodeCursor(item, by, cursor) : undefined;
      const found: Violation[] = [];
      if (pageSize < 0) found.push({ path: "pageSize", code: "MIN_VALUE", message: "must be at least 0" });
      if (cursor && !after) {
        found.push({ path: "pageToken", code: "CURSOR", message: "must be a cursor from this list" });
      }
      if (found.length > 0) return refuse(request, found);
      const size = Math.min(pageSize || defaultSize, maxSize);
      const finish = (response: AnyMessage): void => {
        const items = response[localName] as AnyMessage[];
        if (items.length <= size) return;
        items.length = size;
        response.nextPageToken = encodeCursor(item, by, items[size - 1]);
      };
      return next(request, invocation.derive({ page: { after, limit: size + 1 }, finish }));
    };
  },
};

function* checkPaging(method: DescMethod, { by, defaultSize, maxSize }: PagingOptions): Iterable<string> {
  const items = pagedItems(method);
  if (!items) {
    yield "declares paging. Give its request int32 page_size and string page_token, and its response " +
      "string next_page_token and exactly one repeated message field.";
  }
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
