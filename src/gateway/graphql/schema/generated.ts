/** What a generated resolver may use: never `info`, and its arguments only at the root. */
export type Resolver = (parent: never, args: never, context: never) => unknown;

// Marks on functions, so applications can share it.
const resolvers = new WeakSet<object>();

/** Marks a resolver as Tenon's own, so that a plan may call it. A Pothos plugin that wraps it removes the mark. */
export function generated<R extends Resolver>(resolve: R): R {
  resolvers.add(resolve);
  return resolve;
}

export function isGenerated(resolve: object | undefined): boolean {
  return resolve !== undefined && resolvers.has(resolve);
}
