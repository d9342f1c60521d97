import type { DescField, DescMethod } from "@bufbuild/protobuf";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { type ListField, onlyMessageList } from "../../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { fail, type Failed } from "../../../../mediator/values/result.ts";
import type { Exchange } from "../../execute/context.ts";
import { type Asked, type Lookup, NO_ARGUMENTS, PageReader, pageSizeFor, shapeOf } from "./calls.ts";
import { distinctKeys, identityOf, keyChoices, keyConverter, keyTypeOf } from "./keys.ts";
import { Matches } from "./matches.ts";
import type { Join, JoinOptions } from "./options.ts";
import type { PagedShape } from "../connections/paged-shape.ts";

const DEFAULT_BATCH_SIZE = 100;

interface Batch {
  readonly route: MethodEndpoint;
  readonly keys: DescField;
  readonly items: ListField;
  readonly match: DescField;
  readonly shape: PagedShape | undefined;
  readonly many: boolean;
  /** The error of a key with several matches, where there may be only one. */
  ambiguous(exchange: Exchange): Error;
}

type KeyOptions = Pick<JoinOptions, "argument" | "match" | "many">;

function keysOf({ argument, match, many }: KeyOptions, { input }: DescMethod): DescField | undefined {
  const all = input.fields.filter((field) => field.fieldKind === "list" && keyTypeOf(field) !== undefined);
  if (argument !== undefined) return all.find(({ localName }) => localName === argument);
  if (many && match !== undefined) {
    // The query of a list often has filters that are lists, so names count first.
    const named = all.find(({ localName }) => localName === match || localName === `${match}s`);
    if (named || keyTypeOf(input.field[match]) !== undefined) return named;
  }
  const scalars = all.filter((field) => !field.enum);
  if (scalars.length === 1) return scalars[0];
  // Beside a field that could take one key, a list of enums is a filter.
  return all.length === 1 && input.fields.length === 1 ? all[0] : undefined;
}

/** Whether a query takes one list of keys and gives one list of messages. */
export function joinsInBatches(join: KeyOptions, method: DescMethod): boolean {
  return keysOf(join, method) !== undefined && onlyMessageList(method.output) !== undefined;
}

/** For a query of which `joinsInBatches` holds. A text says what is wrong. */
export function batchLookup(join: JoinOptions | Join, route: MethodEndpoint): Lookup | string {
  const items = onlyMessageList(route.method.output)!;
  const many = Boolean(join.many);
  if (many && join.match === undefined) {
    return `needs match, the field of ${items.message.typeName} that holds the key. If ${methodName(route.method)} ` +
      "takes one key, name that field with argument.";
  }
  const match = items.message.field[join.match ?? "id"];
  if (keyTypeOf(match) === undefined) {
    return `finds no key in ${items.message.typeName}. Name that field with match.${keyChoices(items.message)}`;
  }
  if (join.result !== undefined && join.result !== items.localName) return "goes in batches. Remove result.";
  const keys = keysOf(join, route.method)!;
  const shape = shapeOf(route.method);
  const batch: Batch = { route, items, keys, match, shape, many, ambiguous: ambiguityOf(join, route, match) };
  const size = join.batchSize ?? declaredLimit(batch) ?? DEFAULT_BATCH_SIZE;
  const convert = keyConverter(keys);
  return {
    target: items.message,
    several: many,
    argument: keys,
    async fetch(given, exchange, asked = NO_ARGUMENTS) {
      const wanted = given.map(convert);
      const distinct = distinctKeys(wanted);
      const found = new Map<string, unknown>();
      const calls: Promise<void>[] = [];
      for (let start = 0; start < distinct.length; start += size) {
        calls.push(fetchSome(batch, distinct.slice(start, start + size), { exchange, asked, found }));
      }
      await (calls.length === 1 ? calls[0] : Promise.all(calls));
      return wanted.map((key) => found.get(identityOf(key)) ?? (many ? [] : null));
    },
  };
}

function ambiguityOf(join: JoinOptions | Join, { method }: MethodEndpoint, match: DescField): Batch["ambiguous"] {
  const problem = `got several ${match.parent.name} messages with the same ${match.localName}`;
  const message = "on" in join
    ? `The join ${join.on.typeName}.${join.name} ${problem} from ${methodName(method)}. For a list, add many: true.`
    : `A look-up by key ${problem} from ${methodName(method)}. Use a key that is unique.`;
  let logged = false;
  return (exchange) => {
    if (!logged) exchange.log.error(message, { requestId: exchange.origin.requestId });
    logged = true;
    return exchange.errorOf(fail("INTERNAL", "JOIN_AMBIGUOUS", message));
  };
}

interface Fetch {
  readonly exchange: Exchange;
  readonly asked: Asked;
  /** By the identity of the key. */
  readonly found: Map<string, unknown>;
}

async function fetchSome(batch: Batch, keys: readonly unknown[], fetch: Fetch): Promise<void> {
  const { route, items, match, shape, many } = batch;
  const { exchange, asked, found } = fetch;
  const pages = new PageReader(route, shape, exchange);
  const fields = many || route.spec.paging ? { ...asked.fields, ...pageSizeFor(route, shape, Infinity) } : asked.fields;

  for (let open = keys; open.length > 0;) {
    // SQL gives a row once for each key that its list matches. A second message is all that a single join needs to see.
    const matches = new Matches(open, match, many ? asked.size : 2, !many || match.fieldKind === "list");
    let complete = false;
    const failed = await pages.read({ ...fields, [batch.keys.localName]: open }, (response, isLast) => {
      const page = response[items.localName] as AnyMessage[];
      const surplus = matches.add(page);
      complete = isLast;
      // A key with very many messages must not hold up the others: they start again without it.
      return !isLast && surplus <= page.length / 2 && !open.every((key) => matches.isFull(key));
    });
    if (failed && !pages.hasAnswered) return await recover(batch, keys, failed, fetch);

    const error = failed && exchange.errorOf(asked.explain(failed));
    open = open.filter((key) => {
      const list = matches.of(key);
      if (complete || matches.isFull(key)) {
        found.set(identityOf(key), many ? list : list.length > 1 ? batch.ambiguous(exchange) : list[0]);
      } else if (error) found.set(identityOf(key), many ? error : list[0] ?? error);
      else return true;
      return false;
    });
  }
}

/** A batch may be refused for one key. Halving finds which, so that the others still get their value. */
async function recover(batch: Batch, keys: readonly unknown[], failed: Failed, fetch: Fetch): Promise<void> {
  if (keys.length > 1 && mayBeAboutAKey(batch, failed)) {
    const half = Math.ceil(keys.length / 2);
    await Promise.all([fetchSome(batch, keys.slice(0, half), fetch), fetchSome(batch, keys.slice(half), fetch)]);
  } else if (failed.failure.code !== "NOT_FOUND") {
    const error = fetch.exchange.errorOf(fetch.asked.explain(failed));
    for (const key of keys) fetch.found.set(identityOf(key), error);
  }
}

function mayBeAboutAKey({ keys }: Batch, { failure: { code, reason, fields } }: Failed): boolean {
  if (code === "PERMISSION_DENIED") return !/^(ROLE_MISSING|PERMISSION_MISSING|INTERNAL_ONLY)$/.test(reason);
  if (code !== "INVALID_ARGUMENT") return code === "NOT_FOUND";
  const faulty = new Set(fields.map(({ path }) => path.split(/[.[]/)[0]));
  return !keys.parent.fields.some((field) => field !== keys && (faulty.has(field.localName) || faulty.has(field.name)));
}

/** The `maxLength` that the operation's validator sets on its list of keys. */
function declaredLimit({ route, keys }: Batch): number | undefined {
  type Shape = { entries?: Record<string, Shape>; pipe?: Shape[]; type?: string; requirement?: number };
  const list = (route.spec.input as Shape | undefined)?.entries?.[keys.localName];
  return list?.pipe?.find(({ type }) => type === "max_length")?.requirement;
}
