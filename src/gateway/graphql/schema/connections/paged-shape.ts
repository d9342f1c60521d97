import { type DescField, type DescMessage, type DescMethod, ScalarType } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { pagedItems } from "../../../../mediator/features/paging/cursors.ts";
import { isScalarMessage } from "../model/model.ts";

/** The fields by which a method pages. */
export interface PagedShape {
  /** Absent where the service chooses the size. */
  readonly size: DescField | undefined;
  readonly token: DescField;
  readonly next: DescField;
  readonly items: DescField;
  /** The response's field whose message holds nothing but the items, unless the response holds them itself. */
  readonly wrapper: DescField | undefined;
}

type PagedList = Pick<PagedShape, "items" | "wrapper">;

// In order of preference, and without case and underscores.
const SIZES = ["pagesize", "maximumpagesize", "maxpagesize", "maxresults"];
const NEXT_TOKENS = ["nextpagetoken", "nexttoken"];
const TOKENS = ["pagetoken", ...NEXT_TOKENS];

const { INT32, UINT32, SINT32, FIXED32, SFIXED32, INT64, UINT64, SINT64, FIXED64, SFIXED64, STRING, BYTES } =
  ScalarType;
const INTEGERS = [INT32, UINT32, SINT32, FIXED32, SFIXED32, INT64, UINT64, SINT64, FIXED64, SFIXED64];

/** The shape of a method with `page_size`, `page_token`, `next_page_token` and one list. */
export function standardShape(method: DescMethod): PagedShape | undefined {
  const items = pagedItems(method);
  const { pageSize: size, pageToken: token } = method.input.field;
  return items && { size, token, next: method.output.field.nextPageToken, items, wrapper: undefined };
}

/** The fields of a method that pages by tokens under any of the usual names and types, whatever it lists. */
export function pageFieldsOf(method: DescMethod): Omit<PagedShape, keyof PagedList> | undefined {
  const token = named(method.input, TOKENS, (field) => isScalar(field, [STRING, BYTES]));
  const next = token && named(method.output, NEXT_TOKENS, (field) => isScalar(field, [token.scalar]));
  if (!next || method.methodKind !== "unary") return undefined;
  return { size: named(method.input, SIZES, isInteger), token, next };
}

/** The shape of such a method that lists messages. */
export function anyShape(method: DescMethod): PagedShape | undefined {
  const fields = pageFieldsOf(method);
  const list = fields && mainList(method);
  return list && { ...fields, ...list };
}

/** The shape of such a method whose only list has scalars or enums. Beside a map, they would be remarks on it. */
export function leafShape(method: DescMethod): PagedShape | undefined {
  const fields = pageFieldsOf(method);
  const [list, ...others] = listsOf(method.output, ({ fieldKind }) => fieldKind === "list" || fieldKind === "map")
    .filter(({ wrapper }) => !wrapper || !holdsLeaves(wrapper));
  const fits = list?.items.fieldKind === "list" && holdsLeaves(list.items) && others.length === 0;
  return fields && fits ? { ...fields, ...list } : undefined;
}

/** Whether a field's values are scalars or enums in GraphQL. */
export function holdsLeaves({ message }: DescField): boolean {
  return !message || isScalarMessage(message);
}

export function isInteger(field: DescField): boolean {
  const wraps = field.fieldKind === "message" && isWrapperDesc(field.message);
  return isScalar(wraps ? field.message.fields[0] : field, INTEGERS);
}

function isScalar(field: DescField, types: readonly (ScalarType | undefined)[]): boolean {
  return field.fieldKind === "scalar" && types.includes(field.scalar);
}

function named(desc: DescMessage, names: string[], fits: (field: DescField) => boolean): DescField | undefined {
  return names.flatMap((name) => desc.fields.filter((field) => plain(field.name) === name))
    .find((field) => !field.oneof && fits(field));
}

function plain(name: string): string {
  return name.replaceAll("_", "").toLowerCase();
}

function listsOf(response: DescMessage, isList: (field: DescField) => boolean): PagedList[] {
  return response.fields.flatMap((field): PagedList[] => {
    if (isList(field)) return [{ items: field, wrapper: undefined }];
    const inner = field.fieldKind === "message" && !field.oneof ? field.message.fields : [];
    return inner.length === 1 && isList(inner[0]) ? [{ items: inner[0], wrapper: field }] : [];
  });
}

/** Of several lists, the only one that is not deprecated, or else the only one that the method's name mentions. */
function mainList({ name, output }: DescMethod): PagedList | undefined {
  const all = listsOf(output, (field) => field.fieldKind === "list" && field.listKind === "message");
  const current = all.filter(({ items, wrapper = items }) => !wrapper.deprecated);
  const mentioned = current.filter(({ items, wrapper = items }) => plain(name).includes(plain(wrapper.name)));
  return [all, current, mentioned].find((lists) => lists.length === 1)?.[0];
}
