// The way into protovalidate, which is loaded only where rules are enforced.
import { create, type DescMessage, type DescMethod, isMessage, type Message, type Registry } from "@bufbuild/protobuf";
import { reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { CompilationError, createValidator, type Validator, Violation } from "@bufbuild/protovalidate";
import { buildMessage } from "../../values/messages.ts";
import type { Check, Rules } from "./contract-rules.ts";
import { droppedFields } from "./dropped-fields.ts";
import { nestedIn } from "./nested.ts";
import { oversizedIn } from "./oversized.ts";
import { outsideMask } from "./partial-update.ts";
import { problemOf, problemsOf } from "./problems.ts";
import { reachedFrom } from "./reach.ts";
import { failureOf } from "./violations.ts";

/** What CEL says when a rule is at fault, and not the value that it got. An unset wrapper is null. */
const FAULT = /^(?!.*null).*(no matching overload|wanted either bool|unbound function|unresolved attribute)/;

export function compileRules(methods: ReadonlySet<DescMethod>, registry: Registry, problems: string[]): Rules {
  const roots = [...methods].map(({ input }) => input);
  const messages = [...new Set(roots.flatMap(reachedFrom))];
  const found = new Set(problemsOf(messages, registry));
  const [all, first] = [createValidator({ registry }), createValidator({ registry, failFast: true })];
  // The library plans a message when it first sees one.
  for (const root of found.size > 0 ? [] : roots) {
    const [{ error }] = [all, first].map((validator) => validator.validate(root, create(root)));
    if (!(error instanceof CompilationError)) continue;
    const names = error.message.split(" ");
    const places = messages.flatMap((message) => [message, ...message.fields]);
    found.add(problemOf(places.find((place) => names.includes(String(place).split(" ")[1])) ?? root, error.message));
  }
  problems.push(...found);
  const dropped = droppedFields(roots);

  const checkOf = (method: DescMethod): Check => {
    const { input } = method;
    const [oversized, isExcused, toFailure] = [oversizedIn(input), outsideMask(method), failureOf(input)];
    const unseen = nestedIn(input, ({ fields }) => fields.some((field) => dropped.has(field)));
    const violationsOf = (request: ReflectMessage): Violation[] => {
      const violations = evaluate(all, first, request.desc, request.message);
      for (const [{ desc, message }, path] of unseen(request, (field) => dropped.has(field))) {
        for (const each of evaluate(all, first, desc, message)) {
          violations.push(Object.assign(each, { field: [...path, ...each.field] }));
        }
      }
      return violations;
    };
    return (given) => {
      // A behavior may have passed on plain fields.
      const request = reflect(input, isMessage(given, input) ? given : buildMessage(input, given), false);
      const tooLong = oversized(request);
      const violations = tooLong ? [tooLong] : violationsOf(request);
      if (violations.length === 0) return undefined;
      const excused = isExcused(request);
      const left = violations.filter((violation) => !excused(violation));
      return left.length > 0 ? toFailure(left) : undefined;
    };
  };
  return new Map([...methods].map((method) => [method, checkOf(method)]));
}

function evaluate(all: Validator, first: Validator, desc: DescMessage, message: Message): Violation[] {
  const result = all.validate(desc, message);
  if (result.kind !== "error") return result.violations ?? [];
  if (result.error instanceof CompilationError || FAULT.test(result.error.message)) throw result.error;
  // Such as a division by zero. The rule before it often says what is wrong, as `gt: 0` would.
  const cause = first.validate(desc, message).violations ?? [];
  return [...cause, new Violation("has a value that a rule cannot be applied to", "rule_error", [], [], false)];
}
