import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { methodName } from "../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import type { AnyMessage } from "../../../mediator/values/messages.ts";
import { toRequest } from "../../../mediator/values/requests.ts";
import type { Exchange } from "../execute/context.ts";
import type { Lookup } from "./join-batches.ts";
import type { JoinOptions } from "./join-options.ts";
import { isScalarMessage } from "./model.ts";
import { getter } from "./outputs.ts";

const DEFAULT_CALLS_AT_ONCE = 16;

/** For a query that takes one key. A text says what is wrong. */
export function singleLookup(join: JoinOptions, route: MethodEndpoint): Lookup | string {
  const { input, output } = route.method;
  const via = methodName(route.method);
  const argument = argumentOf(join, input);
  if (!argument) {
    return `needs ${via} to be a query with one list of keys in its request and one list of messages in its ` +
      "response, or with a scalar field for one key. Name that field with argument.";
  }
  const { graphql } = route.exposure;
  const [only] = output.fields.length === 1 ? output.fields.filter(holdsObjects) : [];
  const name = join.result ?? (typeof graphql === "object" ? graphql.result : undefined) ?? only?.localName;
  const result = output.fields.find(({ localName }) => localName === name);
  if (result ? !holdsObjects(result) : name !== undefined || isScalarMessage(output)) {
    return `finds no message to answer with in ${output.typeName}. Name a field that holds one with result.`;
  }
  const read = result && getter(result);
  const { oneof, localName } = argument;

  const fetchOne = async (key: unknown, exchange: Exchange): Promise<unknown> => {
    const request = toRequest(
      input,
      oneof ? { [oneof.localName]: { case: localName, value: key } } : { [localName]: key },
    );
    const answer = request.ok ? await exchange.dispatch(route, request.value) : request;
    if (answer.ok) return read ? read(answer.value as AnyMessage) : answer.value;
    return answer.failure.code === "NOT_FOUND" ? null : exchange.errorOf(answer);
  };
  return {
    target: result?.message ?? output,
    several: result?.fieldKind === "list",
    async fetch(keys, exchange) {
      const found = new Map<unknown, unknown>();
      const distinct = new Set(keys);
      const waiting = distinct.values();
      const work = async (): Promise<void> => {
        for (const key of waiting) found.set(key, await fetchOne(key, exchange));
      };
      await Promise.all(Array.from({ length: Math.min(distinct.size, join.batchSize ?? DEFAULT_CALLS_AT_ONCE) }, work));
      return keys.map((key) => found.get(key) ?? null);
    },
  };
}

function argumentOf({ argument, key, match = "id" }: JoinOptions, input: DescMessage): DescField | undefined {
  const scalars = input.fields.filter(({ fieldKind }) => fieldKind === "scalar");
  const named = (name: string): DescField | undefined => scalars.find(({ localName }) => localName === name);
  if (argument !== undefined) return named(argument);
  return named(key) ?? named(match) ?? (scalars.length === 1 ? scalars[0] : undefined);
}

function holdsObjects({ message, fieldKind }: DescField): boolean {
  return message !== undefined && fieldKind !== "map" && !isScalarMessage(message);
}
