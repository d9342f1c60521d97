// A contract does not say which message a mask's paths start in. This reads it from the shape of the method.
import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { actionOf, ownMessagesIn, subjectBeside } from "../../mediator/values/update-mask.ts";

export interface Subject {
  /** Where the paths may start. It is empty where that is uncertain. */
  readonly roots: readonly DescMessage[];
  /** Whether a path that names no field of the roots is surely a mistake. */
  readonly strict: boolean;
  /** Every message whose fields the mask might change. */
  readonly changes: readonly DescMessage[];
  /** What the mask surely updates: the message in a field beside it, or else its own message's other fields. */
  readonly updates?: DescField | "own";
}

const READS = /read|response|return|select|view|include|exclude|projection/i;
export const UPDATES = /update|patch|write/i;

/** For a mask at any depth of a request. `known` is the subject, where a REST binding's body names it. */
export function subjectOf(mask: DescField, route: MethodEndpoint, known?: DescField): Subject {
  const { parent, name } = mask;
  const { method, info } = route;
  const isUpdate = UPDATES.test(name);
  if (!isUpdate && (READS.test(name) || info.kind !== "command")) {
    return { roots: answered(method.output), strict: false, changes: [] };
  }
  const beside = known ?? subjectBeside(mask, method);
  if (beside) return { roots: [beside.message!], strict: isUpdate, changes: [beside.message!], updates: beside };
  const changes = messagesAround(mask);
  if (!isFlat(parent, route)) return { roots: [], strict: false, changes };
  // An existing service may take the names of the resource, which need not all be in the request.
  const strict = isUpdate && !route.spec.upstream && parent === method.input;
  const roots = strict ? [parent] : [parent, ...answered(method.output)];
  return { roots, strict, changes: roots, updates: "own" };
}

/** A response, and the resource that it lists or wraps. */
function answered(output: DescMessage): DescMessage[] {
  const inner = ownMessagesIn(output);
  const lists = inner.filter(({ fieldKind }) => fieldKind === "list");
  const held = lists.length > 0 ? lists : inner;
  const wraps = /(Response|Resp|Res|Reply|Result|List|Page)$/.test(output.name) || "nextPageToken" in output.field;
  return wraps && held.length === 1 ? [output, held[0].message] : [output];
}

/** Whether a request is itself what is updated, as in `UpdateProduct(id, name, price, update_mask)`. */
function isFlat(request: DescMessage, { method, spec }: MethodEndpoint): boolean {
  if (isBatch(request, method)) return false;
  // Tenon's own handlers read such a request with `readPatch`.
  if (!spec.upstream) return true;
  const holders = request.fields.filter(({ message }) =>
    message && (!message.typeName.startsWith("google.protobuf.") || /^(Any|Struct)$/.test(message.name))
  );
  const mirrors = ({ fields }: DescMessage): boolean =>
    holders.every((held) => fields.some(({ name, message }) => name === held.name && message === held.message));
  // A response that only wraps the same message again mirrors nothing.
  const resources = answered(method.output).filter(({ name }) => !/(Response|Reply)$/.test(name));
  return holders.length === 0 || resources.some(mirrors);
}

function isBatch(request: DescMessage, method: DescMethod): boolean {
  const action = actionOf(request, method);
  return /^(batch|bulk)|(Batch|Bulk|Many)$/i.test(action) ||
    ownMessagesIn(request).some(({ fieldKind, message, localName }) =>
      fieldKind !== "message" &&
      (new RegExp(`${message.name.replace(/y$/, "")}(e?s|ies)$`).test(action) ||
        action.toLowerCase().replace(UPDATES, "") === localName.toLowerCase())
    );
}

/** Where the paths of a mask may start if nothing else tells: in its own message, or in one beside it. */
export function messagesAround({ parent }: DescField): DescMessage[] {
  return [parent, ...ownMessagesIn(parent).map(({ message }) => message)];
}
