import {
  create,
  type DescField,
  type DescMessage,
  type DescMethod,
  fromJsonString,
  isFieldSet,
  type Message,
  ScalarType,
  toJsonString,
} from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import type { AnyMessage } from "../../values/messages.ts";

export const DEFAULT_PAGE_SIZE = 20;
export const MAX_PAGE_SIZE = 100;
/** A cursor holds JSON whose values no limit counts. An index entry of PostgreSQL has less than 3 kB. */
const MAX_CURSOR_LENGTH = 64 << 10;

export interface PagingOptions<Key extends PropertyKey = string> {
  /** The fields of an item that the list is ordered by. Together they must be unique. */
  readonly by: readonly [Key, ...Key[]];
  /** Used when the request names no size. Default: 20. */
  readonly defaultSize?: number;
  /** A larger size is cut to this. Default: 100. */
  readonly maxSize?: number;
  /** Offers paging backward. The response needs `previous_page_token`, and the handler must follow all of `page`. */
  readonly backward?: boolean;
}

export interface Page<Position> {
  /** The ordering fields of the last item that the caller has seen. */
  readonly after: Position | undefined;
  /** The ordering fields of an item that the page must end before. Set only with `paging.backward`. */
  readonly before: Position | undefined;
  /** Whether to fetch the rows in reverse order, from the far end. Tenon turns them round. */
  readonly backward: boolean;
  /** How many rows to fetch: one more than the page holds, which tells Tenon whether another page follows. */
  readonly limit: number;
}

export type ListItem<T> = { [K in keyof T]-?: T[K] extends (infer Item extends Message)[] ? Item : never }[
  Exclude<keyof T, keyof Message>
];

export type ListField = DescField & { fieldKind: "list"; listKind: "message" };

/** The items of a method that has `page_size`, `page_token`, `next_page_token` and one repeated message field. */
export function pagedItems(method: DescMethod): ListField | undefined {
  const { pageSize, pageToken } = method.input.field;
  const isScalar = (field: DescField | undefined, type: ScalarType): boolean =>
    field?.fieldKind === "scalar" && field.scalar === type;
  const paged = method.methodKind === "unary" && isScalar(pageSize, ScalarType.INT32) &&
    isScalar(pageToken, ScalarType.STRING) && isScalar(method.output.field.nextPageToken, ScalarType.STRING);
  return paged ? onlyMessageList(method.output) : undefined;
}

export function previousTokenOf(method: DescMethod): DescField | undefined {
  const field: DescField | undefined = method.output.field.previousPageToken;
  return field?.fieldKind === "scalar" && field.scalar === ScalarType.STRING && !field.oneof ? field : undefined;
}

export function onlyMessageList(desc: DescMessage): ListField | undefined {
  const lists = desc.fields.filter((field) => field.fieldKind === "list" && field.listKind === "message");
  return lists.length === 1 ? lists[0] : undefined;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/**
 * A cursor is the name of the handler's item, and the item with only its ordering fields as Protobuf JSON, in base64.
 * Decoding therefore checks their types, and a cursor stays valid in another version that keeps these names.
 */
export function encodeCursor(
  item: DescMessage,
  by: readonly string[],
  value: AnyMessage,
  itemName = item.name,
): string {
  const position = create(item, Object.fromEntries(by.map((name) => [name, value[name]])));
  return base64Encode(encoder.encode(itemName + toJsonString(item, position)), "url");
}

export function decodeCursor(item: DescMessage, by: readonly string[], cursor: string): AnyMessage | undefined {
  if (cursor.length > MAX_CURSOR_LENGTH) return undefined;
  try {
    const position = fromJsonString(item, decoder.decode(base64Decode(cursor)).slice(item.name.length)) as AnyMessage;
    const complete = by.every((name) => !item.field[name].message || isFieldSet(position, item.field[name]));
    return complete && encodeCursor(item, by, position) === cursor ? position : undefined;
  } catch {
    return undefined;
  }
}
