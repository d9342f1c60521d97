// What an operation requires and constrains of each field of its request, whatever the protocol.
import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE, type PagingOptions } from "../../../mediator/features/paging/cursors.ts";
import { carriedBack } from "./adapted.ts";
import { type Constraints, has, inside, note, refusesZero, REQUIRED, zeroOf } from "./constraint.ts";
import { hasBehavior } from "./options.ts";
import { fromFieldRules } from "./standard-rules.ts";
import { fromValidator } from "./validators.ts";

/** What is demanded of one value in a request. */
export interface Demands {
  readonly constraints: Constraints;
  /** Whether the `buf.validate` rules inside the value hold. */
  readonly rules: boolean;
  /** Whether the value is in an update with a mask, which may leave out what only its contract requires. */
  readonly partial: boolean;
}

/** Without `runsOwnCode`, what only a function of the validator's author demands stays unknown. */
export function demandsOf(
  { spec, adapters, method }: MethodEndpoint,
  rules: boolean,
  { runsOwnCode = true } = {},
): Demands {
  const { input } = adapters.at(-1)?.to ?? method;
  const declared = [
    ...fromValidator(spec.input, input, runsOwnCode),
    ...spec.paging ? fromPaging(spec.paging, input) : [],
  ];
  // An adapted request meets the rules of the handler's version as well as its own.
  if (rules && adapters.length > 0) declared.push(...spelledOut(input));
  return { constraints: adapters.reduceRight<Constraints>(carriedBack, declared), rules, partial: false };
}

/** The demands on a field, given those on its message. It must be sent if they have a `required`. */
export function demandsOfField(message: Demands, field: DescField): Demands {
  const own = inside(message.constraints, field);
  const stated = [...own, ...message.rules ? fromFieldRules(field) : []];
  const binding = message.partial ? own : stated;
  const required = has(binding, "required") || field.presence === Presence.LEGACY_REQUIRED ||
    (field.presence === Presence.IMPLICIT && refusesZero(binding, zeroOf(field))) ||
    (!message.partial && !field.oneof && hasBehavior(field, "REQUIRED"));
  return {
    constraints: [...stated.filter(({ kind }) => kind !== "required"), ...required ? [REQUIRED] : []],
    rules: message.rules && !has(stated, "unchecked"),
    partial: field.fieldKind === "message" && (message.partial || hasUpdateMask(field.parent)),
  };
}

export function demandsOfItems({ constraints, rules }: Demands): Demands {
  const stated = inside(constraints, "items");
  return { constraints: stated, rules: rules && !has(stated, "unchecked"), partial: false };
}

/** The rules of a message's fields, to a depth, as constraints on the message. */
function spelledOut(message: DescMessage, depth = 3): Constraints {
  return message.fields.flatMap((field): Constraints => {
    const { constraints, rules, partial } = demandsOfField({ constraints: [], rules: true, partial: false }, field);
    const goesOn = rules && !partial && depth > 1 && !has(inside(constraints, "items"), "unchecked");
    const inner = field.message && goesOn ? spelledOut(field.message, depth - 1) : [];
    const below: Constraints = inner.length && field.fieldKind !== "message"
      ? [{ kind: "items", constraints: inner }]
      : inner;
    const all = [...constraints, ...below].filter(({ kind }) => kind !== "unchecked");
    return all.length > 0 ? [{ kind: "field", field, constraints: all }] : [];
  });
}

function hasUpdateMask(message: DescMessage): boolean {
  return message.field.updateMask?.message?.typeName === "google.protobuf.FieldMask";
}

function fromPaging(paging: PagingOptions, { field: { pageSize } }: DescMessage): Constraints {
  const { defaultSize = DEFAULT_PAGE_SIZE, maxSize = MAX_PAGE_SIZE } = paging;
  const size: Constraints = [
    { kind: "min", value: 0 },
    { kind: "default", value: Math.min(defaultSize, maxSize) },
    note(`A page has at most ${maxSize} items.`),
  ];
  return [{ kind: "field", field: pageSize, constraints: size }];
}
