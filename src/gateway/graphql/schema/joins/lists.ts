import DataLoader from "dataloader";
import type { GraphQLResolveInfo } from "graphql";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { type Exchange, exchangeOf } from "../../execute/context.ts";
import type { Values } from "../types/inputs.ts";
import type { JoinArguments } from "./arguments.ts";
import type { Asked, Lookup } from "./calls.ts";
import { isNoKey } from "./keys.ts";

interface Arguments extends Asked {
  /** The same for arguments that make the same request. */
  readonly signature: string;
}

interface Wanted {
  readonly key: unknown;
  readonly asked: Arguments;
}

/** Resolves a join that has arguments. The keys of one level share their calls, where their arguments are the same. */
export function listResolver(
  lookup: Lookup,
  readKey: (message: AnyMessage) => unknown,
  read: JoinArguments["read"],
): (message: AnyMessage, values: Values, context: unknown, info?: GraphQLResolveInfo) => unknown {
  const known = new WeakMap<Exchange, Map<object, Arguments | Error>>();

  // Arguments can be large, so they are read once for each place in the query, and not for each parent.
  const argumentsAt = (place: object, values: Values, exchange: Exchange): Arguments | Error => {
    let places = known.get(exchange);
    if (!places) known.set(exchange, places = new Map());
    if (!places.has(place)) {
      try {
        const asked = read(values, exchange);
        places.set(place, { ...asked, signature: signatureOf(asked) });
      } catch (error) {
        places.set(place, error as Error);
      }
    }
    return places.get(place)!;
  };

  return (message, values, context, info) => {
    const exchange = exchangeOf(context);
    // A plan passes no `info`, and the same values to each parent.
    const asked = argumentsAt(info?.fieldNodes[0] ?? values, values, exchange);
    if (asked instanceof Error) throw asked;
    const key = readKey(message);
    if (isNoKey(key) || asked.size === 0) return lookup.listing ? null : [];
    let loader = exchange.loaders.get(lookup);
    if (!loader) {
      loader = new DataLoader((all) => fetchAll(lookup, all as Wanted[], exchange), { cache: false });
      exchange.loaders.set(lookup, loader);
    }
    return loader.load({ key, asked });
  };
}

function signatureOf({ fields, size, position }: Asked): string {
  // JSON has no big integers, and writes the infinities alike.
  const isNumeric = (value: unknown): boolean => typeof value === "bigint" || typeof value === "number";
  return JSON.stringify(
    [fields, size, position],
    (_name, value) => isNumeric(value) ? { number: String(value) } : value,
  );
}

/** All arguments' answers come together, so that the level below is again one call. */
async function fetchAll(lookup: Lookup, all: readonly Wanted[], exchange: Exchange): Promise<unknown[]> {
  const found = new Map<Wanted, unknown>();
  await Promise.all([...Map.groupBy(all, ({ asked }) => asked.signature).values()].map(async (same) => {
    const values = await lookup.fetch(same.map(({ key }) => key), exchange, same[0].asked);
    same.forEach((wanted, index) => found.set(wanted, values[index]));
  }));
  return all.map((wanted) => found.get(wanted));
}
