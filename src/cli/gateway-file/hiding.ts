import type { DescField, DescMessage, DescMethod, Message } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { type Any, AnySchema } from "@bufbuild/protobuf/wkt";
import { clearHidden, type KnownTypes } from "../../gateway/contracts/hidden-fields.ts";
import type { MessageLimits } from "../../gateway/intake/body/message-size.ts";
import { PackedValues } from "../../gateway/intake/body/packed-values.ts";
import { eachMask } from "../../gateway/masks/find.ts";
import { hiddenProblem } from "../../gateway/masks/hidden.ts";
import { JSON_NAMING } from "../../gateway/masks/paths.ts";
import { messagesAround, UPDATES } from "../../gateway/masks/subjects.ts";
import { type Behavior, behavior, errorHandler, postProcessor } from "../../mediator/declare/behavior.ts";
import { takesStream } from "../../mediator/declare/operation.ts";
import { mapRequests } from "../../mediator/dispatch/streams.ts";
import { type AnyMessage, buildAnswer } from "../../mediator/values/messages.ts";
import { fail, FailureError } from "../../mediator/values/result.ts";
import { subjectBeside } from "../../mediator/values/update-mask.ts";

const HIDDEN = fail(
  "INVALID_ARGUMENT",
  "FIELD_HIDDEN",
  "The request sets a field that is hidden, or its update mask covers one. Leave it out, and name fields one by one.",
);

/**
 * Keeps what GraphQL hides from RPC, REST and MCP too, which a gateway serves to the same clients. `joined` stay in
 * answers, since joins read them there.
 */
export function hiding(types: KnownTypes, joined: readonly DescField[], limits: MessageLimits): Behavior[] {
  const idOf = ({ parent, name }: DescField): string => `${parent.typeName}.${name}`;
  const kept = new Set(joined.map(idOf));
  const inAnswers: KnownTypes = { ...types, isHidden: (field) => types.isHidden(field) && !kept.has(idOf(field)) };

  const checked = (method: DescMethod, request: unknown): unknown => {
    const message = buildAnswer(method.input, request) as AnyMessage;
    const sets = clearHidden(reflect(method.input, message as Message), types, new PackedValues(limits));
    if (sets || masksHidden(method, message, types)) throw new FailureError(HIDDEN);
    return request;
  };
  return [
    behavior<unknown>({
      name: "hidden fields of requests",
      when: ({ method }) => method !== undefined && mayHide(method.input, types),
      handle: (request, { operation: { method } }, next) =>
        next(takesStream(method!) ? mapRequests(request, (each) => checked(method!, each)) : checked(method!, request)),
    }),
    postProcessor<unknown, Message>({
      name: "hidden fields of answers",
      when: ({ method }) => method !== undefined && mayHide(method.output, inAnswers),
      run: (_request, answer, { operation }) => void clearHidden(reflect(operation.method!.output, answer), inAnswers),
    }),
    errorHandler<unknown>({
      name: "hidden fields of failures",
      recover({ error, failure = error instanceof FailureError ? error.failed.failure : undefined }) {
        for (const detail of failure?.details ?? []) clearDetail(detail, types);
      },
    }),
  ];
}

function clearDetail(detail: Any, types: KnownTypes): void {
  try {
    clearHidden(reflect(AnySchema, detail), types);
  } catch {
    // Bytes that are not of their type might hold hidden fields.
    detail.value = new Uint8Array();
  }
}

function mayHide(desc: DescMessage, types: KnownTypes, seen = new Set<DescMessage>()): boolean {
  return desc.typeName === AnySchema.typeName || (!seen.has(desc) &&
    desc.fields.some((field) =>
      types.isHidden(field) || (field.message && mayHide(field.message, types, seen.add(desc)))
    ));
}

/** Whether an update would overwrite a hidden field. Where its subject is uncertain, each that it may be is asked. */
function masksHidden(method: DescMethod, request: AnyMessage, types: KnownTypes): boolean {
  const naming = { ...JSON_NAMING, isHidden: types.isHidden };
  let covers = false;
  eachMask(method.input, request, ({ paths }, mask) => {
    if (!UPDATES.test(mask.name)) return;
    const subject = subjectBeside(mask, method);
    const roots = subject ? [subject.message!] : messagesAround(mask);
    covers ||= paths.some((path) => hiddenProblem(path, roots, naming));
  });
  return covers;
}
