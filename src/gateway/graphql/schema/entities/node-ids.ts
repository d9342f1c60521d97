// From the id that a client holds to the entity that has it.
import type { DescMessage } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { GraphQLError } from "graphql";
import * as v from "valibot";
import { type AnyMessage, buildMessage } from "../../../../mediator/values/messages.ts";
import { fail, type Violation } from "../../../../mediator/values/result.ts";
import type { Exchange } from "../../execute/context.ts";
import type { BoundEntity } from "./entities.ts";
import { keyFromText, keyToText } from "./keys.ts";
import { requestFor } from "./lookups.ts";

/** A type that implements `Node`. */
export interface NodeType extends BoundEntity {
  /** Its name in GraphQL. */
  readonly name: string;
  /** What its opaque ids start with. Absent where its own `id` is served. */
  readonly prefix: string | undefined;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true });

/** Without the package's version, and not the name in GraphQL, so that ids outlast new versions and renames. */
export function prefixOf({ typeName }: DescMessage): string {
  return typeName.replace(/(?<=^|\.)v\d+(?:p\d+)?(?:(?:alpha|beta)\d*)?\./, "");
}

export function opaqueId({ prefix, key }: NodeType, message: AnyMessage): string {
  return base64Encode(encoder.encode(`${prefix}:${keyToText(key.map(({ read }) => read(message)))}`), "url");
}

function readOpaqueId(id: string): [prefix?: string, key?: string] {
  try {
    const text = decoder.decode(base64Decode(id));
    const colon = text.indexOf(":");
    return colon < 0 ? [] : [text.slice(0, colon), text.slice(colon + 1)];
  } catch {
    return [];
  }
}

/** An opaque id goes to its type. Any other is offered to each type that serves its own. */
export function nodeFinder(types: readonly NodeType[]): (id: string, exchange: Exchange) => Promise<AnyMessage | null> {
  const own = types.filter(({ prefix }) => prefix === undefined);
  const byPrefix = new Map(types.filter((type) => !own.includes(type)).map((type) => [type.prefix, type]));
  return async (id, exchange) => {
    const [prefix, text] = readOpaqueId(id);
    const type = byPrefix.get(prefix);
    if (!type) return id === "" ? null : await findAmong(own, id, exchange);
    const key = keyFromText(type.key, text!);
    return key ? await type.load(key, exchange) : null;
  };
}

async function findAmong(types: readonly NodeType[], id: string, exchange: Exchange): Promise<AnyMessage | null> {
  const asked = types.flatMap((type) => spellings(type, id).map((spelling) => ({ type, spelling })));
  const outcomes = await Promise.allSettled(asked.map(({ type, spelling }) => type.load([spelling], exchange)));
  const found = new Map<string, AnyMessage>();
  let error: unknown;
  outcomes.forEach((outcome, index) => {
    const { type } = asked[index];
    if (outcome.status === "rejected") error ??= refusesId(outcome.reason, type) ? undefined : outcome.reason;
    else if (outcome.value) found.set(type.name, outcome.value);
  });
  if (found.size > 1) {
    const [one, other] = found.keys();
    const message = `${one} and ${other} both have this id. The server must rename the id of one with ` +
      'graphqlType, such as rename: { id: "key" }, which gives that type an id that no other has.';
    throw exchange.errorOf(fail("FAILED_PRECONDITION", "NODE_ID_AMBIGUOUS", message));
  }
  if (found.size === 0 && error) throw error;
  return found.values().next().value ?? null;
}

/** Whether a query says that this is no id of its kind, and not that something else is wrong with the request. */
function refusesId(error: unknown, { takes: [field] }: NodeType): boolean {
  if (!field || !(error instanceof GraphQLError) || error.extensions.code !== "INVALID_ARGUMENT") return false;
  const violations = error.extensions.fields as readonly Violation[];
  return violations.length === 0 ||
    violations.some(({ path }) => [field.localName, field.name].includes(path.split(/[.[]/)[0]));
}

type Shape = v.GenericSchema & { entries?: Record<string, Shape>; item?: Shape; wrapped?: Shape };

/**
 * Nothing if the query's validator refuses the id, so that it is not called and its access rule does not answer for
 * another type. Otherwise the id, and what the validator makes of it: a batch's items are matched by their spelling.
 */
function spellings({ route, takes }: NodeType, id: string): string[] {
  const [field] = takes;
  let schema = field && (route.spec.input as Shape | undefined)?.entries?.[field.localName];
  while (schema?.wrapped) schema = schema.wrapped;
  if (field?.fieldKind === "list") schema = schema?.item;
  if (!schema || schema.async) return [id];
  try {
    // The validator is that of the newest version.
    const request = route.adapters.reduce(
      (older: unknown, { to, request }) => buildMessage(to.input, request(older)),
      buildMessage(route.method.input, requestFor(takes, [id])),
    ) as AnyMessage;
    const [sent] = [request[field.localName]].flat();
    const { success, output } = v.safeParse(schema, sent);
    if (!success) return [];
    return field.fieldKind === "list" && sent === id && typeof output === "string" ? [...new Set([id, output])] : [id];
  } catch {
    // The call reports it.
    return [id];
  }
}
