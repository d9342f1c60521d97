// The compiler explains a wrong argument by printing its whole expected type, which for an operation fills a screen.
// It checks a function's `this` first, though, so the commonest mistakes are made to fail there, in one line.

/** Lets the compiler infer the names of the options and their handler, and asks nothing of them. */
export type Noting<Given extends PropertyKey, Handler> = [Given] extends [unknown] ? unknown
  : { readonly [K in Given]?: unknown } & { readonly handle?: Handler };

/** Two texts would intersect to `never`. Two of these are both shown. */
type Fix<Text extends string> = { readonly [K in Text]: true };

/**
 * Anything, if `Name` is one of `Names`, and otherwise `Text`. A conditional type would stay open in generic code, and
 * refuse it.
 */
type Unless<Name extends string, Names, Text extends string> = Record<Name, unknown>[Name & Names] | Fix<Text>;

type Answered<Handler> = Handler extends (...args: never) => infer Returned
  ? Returned extends AsyncIterable<infer Item> ? Item : Awaited<Returned>
  : never;

export type Advice<Given, Handler> =
  & Unless<"access", Given, "Add access: authenticated, or access: anyone to open the operation">
  & Unless<"ok", keyof Answered<Handler>, "handle must answer with ok({ ... }) or fail(...)">;
