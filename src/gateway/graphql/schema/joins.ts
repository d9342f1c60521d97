import type { DescField } from "@bufbuild/protobuf";
import DataLoader from "dataloader";
import { methodName } from "../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { type ListField, onlyMessageList } from "../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../mediator/values/messages.ts";
import { toRequest } from "../../../mediator/values/requests.ts";
import { type Exchange, exchangeOf } from "../execute/context.ts";
import { generated } from "./generated.ts";
import type { Ref } from "./leaves.ts";
import type { Model } from "./model.ts";
import { isValidName } from "./names.ts";
import type { Builder, Join } from "./options.ts";
import { getter, type Outputs } from "./outputs.ts";

const DEFAULT_BATCH_SIZE = 100;

/** A join, checked against the operation that one API version has for it. */
export interface BoundJoin {
  readonly join: Join;
  readonly route: MethodEndpoint;
  readonly key: DescField;
  readonly keys: DescField;
  readonly items: ListField;
  readonly readMatch: (item: AnyMessage) => unknown;
}

/** Binds a join to `route`, or says what is wrong with it. */
export function bindJoin(join: Join, route: MethodEndpoint, model: Model): BoundJoin | string {
  const subject = `The join ${join.on.typeName}.${join.name}`;
  const via = methodName(route.method);
  const key = join.on.field[join.key];
  const lists = route.method.input.fields.filter((field) => field.fieldKind === "list" && field.listKind === "scalar");
  const items = onlyMessageList(route.method.output);
  const match = items?.message.field[join.match ?? "id"];
  if (!isValidName(join.name) || model.members(join.on).some(({ name }) => name === join.name)) {
    return `${subject} has a name that is taken or not a GraphQL name. Choose another.`;
  }
  if (key?.scalar === undefined || key.fieldKind === "map") {
    return `${subject} needs "${join.key}" to be a scalar field.`;
  }
  if (route.info.kind !== "query" || route.method.methodKind !== "unary" || lists.length !== 1 || !items) {
    return `${subject} needs ${via} to be a query with one list of keys in its request and one list of messages in its response.`;
  }
  if (match?.fieldKind !== "scalar") {
    return `${subject} finds no key in ${items.message.typeName}. Name that field with match.`;
  }
  if (route.spec.access.internalOnly) {
    return `${subject} goes through ${via}, which no client may call. Widen its access.`;
  }
  return { join, route, key, keys: lists[0], items, readMatch: getter(match) };
}

export function addJoin(bound: BoundJoin, builder: Builder, outputs: Outputs): void {
  const { join, key, items } = bound;
  const type = outputs.objectOf(items.message);
  const readKey = getter(key);
  const maxBatchSize = join.batchSize ?? declaredLimit(bound) ?? DEFAULT_BATCH_SIZE;

  const load = (value: unknown, exchange: Exchange): unknown => {
    if (value === undefined || value === "") return null;
    let loader = exchange.loaders.get(bound);
    if (!loader) {
      // Without a cache, so that a later mutation or event in the same operation sees fresh data.
      loader = new DataLoader((keys) => fetchAll(bound, keys, maxBatchSize, exchange), { cache: false });
      exchange.loaders.set(bound, loader);
    }
    return loader.load(value);
  };
  const many = key.fieldKind === "list";
  builder.objectField(outputs.objectOf(join.on), join.name, (t) =>
    t.field({
      type: many ? [type] : type,
      nullable: (many ? { list: false, items: true } : true) as Ref,
      description: join.description,
      extensions: { fetches: true },
      resolve: generated((message: unknown, _args: unknown, context: unknown): Ref => {
        const value = readKey(message as AnyMessage);
        const exchange = exchangeOf(context);
        return many ? (value as unknown[]).map((each) => load(each, exchange)) : load(value, exchange);
      }),
    }));
}

/** For each key its message, `null` if there is none, or the error of the call that asked for it. */
async function fetchAll(
  bound: BoundJoin,
  keys: readonly unknown[],
  size: number,
  exchange: Exchange,
): Promise<unknown[]> {
  const { route, items, readMatch } = bound;
  const found = new Map<string, unknown>();

  const fetchSome = async (some: readonly unknown[]): Promise<void> => {
    const request = toRequest(route.method.input, { [bound.keys.localName]: some });
    const result = request.ok ? await exchange.dispatch(route, request.value) : request;
    if (result.ok) {
      for (const item of (result.value as AnyMessage)[items.localName] as AnyMessage[]) {
        found.set(String(readMatch(item)), item);
      }
      return;
    }
    // A batch may be refused for one key. Halving finds which, so that the others still get their value.
    const { code, reason } = result.failure;
    const aboutAKey = ["NOT_FOUND", "INVALID_ARGUMENT"].includes(code) ||
      (code === "PERMISSION_DENIED" && !/^(ROLE_MISSING|PERMISSION_MISSING|INTERNAL_ONLY)$/.test(reason));
    if (aboutAKey && some.length > 1) {
      const half = Math.ceil(some.length / 2);
      await Promise.all([fetchSome(some.slice(0, half)), fetchSome(some.slice(half))]);
    } else if (code !== "NOT_FOUND") {
      const error = exchange.errorOf(result);
      for (const key of some) found.set(String(key), error);
    }
  };

  const distinct = [...new Set(keys)];
  const batches: Promise<void>[] = [];
  for (let start = 0; start < distinct.length; start += size) {
    batches.push(fetchSome(distinct.slice(start, start + size)));
  }
  await (batches.length === 1 ? batches[0] : Promise.all(batches));
  return keys.map((key) => found.get(String(key)) ?? null);
}

/** The `maxLength` that the operation's validator sets on its list of keys. */
function declaredLimit({ route, keys }: BoundJoin): number | undefined {
  type Shape = { entries?: Record<string, Shape>; pipe?: Shape[]; type?: string; requirement?: number };
  const list = (route.spec.input as Shape | undefined)?.entries?.[keys.localName];
  return list?.pipe?.find(({ type }) => type === "max_length")?.requirement;
}
