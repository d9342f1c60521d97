import type { DescField, DescMethod } from "@bufbuild/protobuf";
import type { ReflectMessage } from "@bufbuild/protobuf/reflect";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { Violation } from "@bufbuild/protovalidate";
import { updateMaskOf } from "../../values/update-mask.ts";

const FIELD_BEHAVIOR = 1052;
const IDENTIFIER = 8;

type Excuse = (violation: Violation) => boolean;
const NONE: Excuse = () => false;

/**
 * In `UpdateBook(book, update_mask)`, the rules of `Book` describe a whole one. So a field is excused if the caller
 * neither set it nor named it in the mask. As for `readPatch`, a path into a field names all of that field.
 */
export function outsideMask(method: DescMethod): (request: ReflectMessage) => Excuse {
  const { mask, subject } = updateMaskOf(method) ?? {};
  if (!mask || subject?.fieldKind !== "message") return () => NONE;
  return (request) => {
    const { paths } = (request.get(mask) as ReflectMessage).message as FieldMask;
    const named = new Set(paths.map((path) => {
      const [first] = path.split(".", 1);
      return subject.message.fields.find(({ name, localName }) => name === first || localName === first);
    }));
    // `*` and a path that is not understood may mean any field.
    if (named.size === 0 || named.has(undefined)) return NONE;
    const resource = request.get(subject);
    const isLeftOut = (field: DescField): boolean => !named.has(field) && !resource.isSet(field) && !identifies(field);
    return ({ field: [first, member] }) =>
      first === subject &&
      (member?.kind === "oneof" ? member.fields.every(isLeftOut) : member?.kind === "field" && isLeftOut(member));
  };
}

/** No mask names the field that says which one to update. */
function identifies({ name, proto }: DescField): boolean {
  // Each behavior is one byte. A packed list of them has its length in front.
  return name === "id" ||
    (proto.options?.$unknown ?? []).some(({ no, data }) =>
      no === FIELD_BEHAVIOR && data.includes(IDENTIFIER, data.length > 1 ? 1 : 0)
    );
}
