import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { type ListField, onlyMessageList } from "../../../mediator/features/paging/cursors.ts";
import type { AnyMessage } from "../../../mediator/values/messages.ts";
import { toRequest } from "../../../mediator/values/requests.ts";
import type { Exchange } from "../execute/context.ts";
import type { JoinOptions } from "./join-options.ts";
import { getter } from "./outputs.ts";

const DEFAULT_BATCH_SIZE = 100;

/** How a join gets its messages from a query. */
export interface Lookup {
  readonly target: DescMessage;
  /** Whether one key gives a list of them. */
  readonly several: boolean;
  /** For each key its value, `null` if there is none, or the error of the call that asked for it. */
  fetch(keys: readonly unknown[], exchange: Exchange): Promise<unknown[]>;
}

interface Batch {
  readonly route: MethodEndpoint;
  readonly keys: DescField;
  readonly items: ListField;
  readonly readMatch: (item: AnyMessage) => unknown;
}

function keysOf({ argument }: Pick<JoinOptions, "argument">, { input }: DescMethod): DescField | undefined {
  const lists = input.fields.filter((field) =>
    field.fieldKind === "list" && field.listKind === "scalar" && field.localName === (argument ?? field.localName)
  );
  return lists.length === 1 ? lists[0] : undefined;
}

/** Whether a query takes one list of keys and gives one list of messages. */
export function joinsInBatches(join: Pick<JoinOptions, "argument">, method: DescMethod): boolean {
  return keysOf(join, method) !== undefined && onlyMessageList(method.output) !== undefined;
}

/** For a query of which `joinsInBatches` holds. A text says what is wrong. */
export function batchLookup(join: JoinOptions, route: MethodEndpoint): Lookup | string {
  const items = onlyMessageList(route.method.output)!;
  const match = items.message.field[join.match ?? "id"];
  if (match?.fieldKind !== "scalar") return `finds no key in ${items.message.typeName}. Name that field with match.`;
  if (join.result !== undefined && join.result !== items.localName) return "goes in batches. Remove result.";
  const batch = { route, items, keys: keysOf(join, route.method)!, readMatch: getter(match) };
  const size = join.batchSize ?? declaredLimit(batch) ?? DEFAULT_BATCH_SIZE;
  return { target: items.message, several: false, fetch: (keys, exchange) => fetchAll(batch, keys, size, exchange) };
}

async function fetchAll(
  bound: Batch,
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
function declaredLimit({ route, keys }: Batch): number | undefined {
  type Shape = { entries?: Record<string, Shape>; pipe?: Shape[]; type?: string; requirement?: number };
  const list = (route.spec.input as Shape | undefined)?.entries?.[keys.localName];
  return list?.pipe?.find(({ type }) => type === "max_length")?.requirement;
}
