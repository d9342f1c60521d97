/** What a generated resolver can count on. A plan passes no `info`, and no arguments to a field that has none. */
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

const properties = new WeakMap<object, string>();

/** A function that reads one property. As a resolver, it lets a plan read that without calling it. */
export function propertyReader(name: string): (parent: Readonly<Record<string, unknown>>) => unknown {
  const read = (parent: Readonly<Record<string, unknown>>): unknown => parent[name];
  properties.set(read, name);
  return read;
}

export function propertyOf(resolve: object): string | undefined {
  return properties.get(resolve);
}
