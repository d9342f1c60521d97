import { type DescField, type DescMessage, type DescMethod, ScalarType } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { type ListField, pagedItems } from "../../../mediator/features/paging/cursors.ts";

/** The fields by which a method pages. */
export interface PagedShape {
  /** Absent where the service chooses the size. */
  readonly size: DescField | undefined;
  readonly token: DescField;
  readonly next: DescField;
  readonly items: ListField;
  /** The response's field whose message holds nothing but the items, unless the response holds them itself. */
  readonly wrapper: DescField | undefined;
}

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

/** The shape of a method that pages by tokens under any of the usual names and types. */
export function anyShape(method: DescMethod): PagedShape | undefined {
  const token = named(method.input, TOKENS, (field) => isScalar(field, [STRING, BYTES]));
  const next = token && named(method.output, NEXT_TOKENS, (field) => isScalar(field, [token.scalar]));
  const list = next && method.methodKind === "unary" ? mainList(method) : undefined;
  return list && { size: named(method.input, SIZES, isInteger), token: token!, next: next!, ...list };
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

/** Of several lists, the only one that is not deprecated, or else the only one that the method's name mentions. */
function mainList({ name, output }: DescMethod): Pick<PagedShape, "items" | "wrapper"> | undefined {
  const isList = (field: DescField): field is ListField => field.fieldKind === "list" && field.listKind === "message";
  const all = output.fields.flatMap((field): Pick<PagedShape, "items" | "wrapper">[] => {
    if (isList(field)) return [{ items: field, wrapper: undefined }];
    const inner = field.fieldKind === "message" && !field.oneof ? field.message.fields : [];
    return inner.length === 1 && isList(inner[0]) ? [{ items: inner[0], wrapper: field }] : [];
  });
  const current = all.filter(({ items, wrapper = items }) => !wrapper.deprecated);
  const mentioned = current.filter(({ items, wrapper = items }) => plain(name).includes(plain(wrapper.name)));
  return [all, current, mentioned].find((lists) => lists.length === 1)?.[0];
}
