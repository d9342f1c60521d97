// Each line after an "error:" comment must be refused with a message that holds that text, and no other line may be.
import {
  type Access,
  adapt,
  allOf,
  anyOf,
  anyone,
  authenticated,
  authenticator,
  Clock,
  command,
  detail,
  fail,
  type Fields,
  type Init,
  internal,
  notification,
  ok,
  on,
  provide,
  query,
  type RateLimit,
  resource,
  type Result,
  role,
  route,
  sagaTable,
  stream,
  Tokens,
} from "@tenon/core";
import { pgSchema } from "drizzle-orm/pg-core";
import type { ValueSchema } from "@bufbuild/protobuf/wkt";
import * as v from "valibot";
import * as v1 from "../../src/gen/shop/catalog/v1/catalog_pb.ts";
import {
  CatalogService,
  type GetProductRequest,
  type GetProductResponse,
} from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { products } from "../../src/modules/catalog/tables.ts";
import { AlphaService, ItemSchema } from "../gen/probe/v1/probe_pb.ts";

const { read, write, watch, upload } = AlphaService.method;
const { getProduct, listProducts } = CatalogService.method;
const open = { access: anyone, handle: () => fail("UNIMPLEMENTED", "STUB", "Stub") };
const Noted = notification<{ id: string }>("Noted");

// error: Property 'txet' does not exist
query(read, { access: anyone, handle: ({ txet }) => ok({ text: txet }) });
// error: Property 'txet' does not exist
query(read, { access: anyone, input: v.object({ text: v.string() }), handle: ({ txet }) => ok({ text: txet }) });
// error: Property 'text' does not exist
command(upload, { access: anyone, handle: (requests) => ok({ text: requests.text }) });

detail(ItemSchema, { name: "Saw", quantity: null });
// error: 'nmae' does not exist
detail(ItemSchema, { nmae: "Saw" });
// error: is not assignable to type 'number'
detail(ItemSchema, { quantity: "2" });
// error: is not assignable to type 'Any'
fail("ABORTED", "BUSY", "Busy", { details: [{}] });

// error: the request has no field txet
query(read, { ...open, input: v.object({ txet: v.string() }) });
// error: the request has no field txet
query(read, { ...open, input: v.object({ text: v.string(), txet: v.optional(v.string()) }) });
// error: the request has no field items.nmae
query(read, { ...open, input: v.object({ items: v.array(v.object({ nmae: v.string() })) }) });
// error: the field number has another type
query(read, { ...open, input: v.object({ number: v.string() }) });
// error: the field text is no Date
query(read, { ...open, input: v.object({ text: v.date() }) });
// error: the field text is not a list
query(read, { ...open, input: v.object({ text: v.array(v.string()) }) });
// error: the field items has another type
query(read, { ...open, input: v.object({ items: v.string() }) });
// error: the field items has another type
query(read, { ...open, input: v.object({ items: v.object({}) }) });
// error: the field text has another type
query(read, { ...open, input: v.object({ text: v.record(v.string(), v.string()) }) });
// error: the request has no field items.nmae
query(read, { ...open, input: v.object({ items: v.array(v.looseObject({ nmae: v.string() })) }) });
query(read, { ...open, input: v.object({ items: v.array(v.looseObject({ name: v.string() })) }) });
declare const withOneof: Omit<typeof read, "input"> & { input: typeof ValueSchema };
const Kind = v.variant("case", [
  v.object({ case: v.literal("stringValue"), value: v.string() }),
  v.object({ case: v.literal("listValue"), value: v.object({ values: v.array(v.unknown()) }) }),
]);
query(withOneof, { ...open, input: v.object({ kind: Kind }) });

// error: Type 'string' is not assignable to type 'number'
query(read, { access: anyone, handle: () => ok({ number: "7" }) });
// error: 'txet' does not exist
query(read, { access: anyone, handle: () => ok({ number: 7, txet: "" }) });
// error: 'txet' does not exist
command(write, { access: anyone, handle: async (request) => ok({ number: await request.number, txet: "" }) });
// error: 'nmae' does not exist
query(read, { access: anyone, handle: () => ok({ items: [{ quantity: 1, nmae: "" }] }) });
// error: handle must answer with ok(
query(read, { access: anyone, handle: () => ({ text: "" }) });
// error: handle must answer with ok(
query(read, {
  access: anyone,
  handle: async ({ text }, { db }) => ({ text, items: await db.select().from(products) }),
});
// error: handle must answer with ok(
command(write, { access: anyone, handle: ({ text }) => text ? { text } : fail("NOT_FOUND", "NONE", "None") });
// error: handle must answer with ok(
command(write, { access: anyone, handle: async (_request, { db }) => void await db.delete(products) });
// error: handle must answer with ok(
stream(watch, {
  access: anyone,
  async *handle({ text }) {
    yield { text };
  },
});
stream(watch, {
  access: anyone,
  async *handle() {
    // error: 'txet' does not exist
    yield ok({ number: 7, txet: "" });
  },
});

// error: Add access: authenticated
query(read, { handle: () => ok({}) });
// error: Add access: authenticated
command(write, { input: v.object({ text: v.string() }), handle: ({ text }) => ok({ text }) });
// error: Add access: authenticated
stream(watch, { async *handle() {} });
// error: 'caller' is possibly 'undefined'
query(read, { access: anyone, handle: (_request, { caller }) => ok({ text: caller.id }) });
// error: 'caller' is possibly 'undefined'
query(read, { access: anyOf(role("a"), internal), handle: (_request, { caller }) => ok({ text: caller.id }) });
query(read, { access: authenticated, handle: (_request, { caller }) => ok({ text: caller.id }) });
query(read, { access: allOf(role("a"), internal), handle: (_request, { caller }) => ok({ text: caller.id }) });

// error: Property 'delete' does not exist
query(read, { access: anyone, handle: (_request, { db }) => (db.delete(products), ok({})) });
// error: Property 'publish' does not exist
query(read, { access: anyone, handle: (_request, { publish }) => (publish(Noted, { id: "" }), ok({})) });
command(write, { access: anyone, handle: (_request, { db }) => (db.delete(products), ok({})) });
// error: 'cache' does not exist
command(write, { ...open, cache: { ttl: "1s" } });
// error: not assignable
query(watch, open);
// error: not assignable to type 'Duration
query(read, { ...open, timeout: "2 weeks" });

// error: 'di' does not exist
query(read, { access: anyone, handle: (_request, { call }) => (call(getProduct, { di: "" }), ok({})) });
// error: Property 'resource' does not exist
query(read, { access: anyone, handle: (_request, { resource }) => ok({ text: resource }) });
// error: not assignable
query(read, { ...open, resource: resource({ name: "note", load: ({ id }: { id: string }) => id }) });
// error: '"rank"' is not assignable
query(listProducts, { ...open, paging: { by: ["rank"] } });
// error: Property 'response' is missing
adapt(v1.CatalogService.method.getProduct, { to: query(getProduct, open) });
// error: Property 'di' does not exist
on(Noted, ({ di }) => void di);
// error: Type 'number' is not assignable to type 'Date'
provide(Clock, { now: () => 0 });

// error: does not satisfy the constraint
sagaTable<{ steps: { at: Date }[] }>(pgSchema("m"), "a");
// error: does not satisfy the constraint
sagaTable<{ total: bigint }>(pgSchema("m"), "b");
sagaTable<{ steps: readonly { at?: string }[]; counts: Record<string, number | null> }>(pgSchema("m"), "c");

// A helper can name what a handler gets and gives.
function describe({ id }: Fields<GetProductRequest>): Result<Init<GetProductResponse>> {
  return ok({ product: { id } });
}
query(getProduct, { access: anyone, input: v.object({ id: v.string() }), handle: (request) => describe(request) });

// A failure to load is no resource.
const called = resource({
  name: "product",
  async load({ text }: { text: string }, { call }) {
    const found = await call(getProduct, { id: text });
    return found.ok ? found.value.product : found;
  },
  allow: ({ stock }) => stock > 0,
});
query(read, { access: anyone, resource: called, handle: (_request, { resource }) => ok({ text: resource.name }) });

// A limit that reads no request fits any operation.
const rateLimit: RateLimit = { limit: 1, per: "1m", by: "caller" };
query(read, { ...open, rateLimit });

// The advice on `access` and `ok(...)` refuses nothing that is right.
type Answer = Result<{ text: string }>;
export function generic<A extends Access<true>, R extends Answer, H extends () => Promise<R>, O extends typeof open>(
  access: A,
  answer: R,
  handle: H,
  options: O,
) {
  query(read, { access, handle });
  query(read, { access, handle: () => answer });
  command(write, { access, handle: async ({ text }) => text ? await handle() : answer });
  query(read, options);
  query(read, { ...options, timeout: "1s" });
}
export const anyMethod = <M extends typeof read | typeof write>(
  method: M,
  options: Parameters<typeof query<M, true>>[1],
) => query(method, options);
query<typeof read, false>(read, open);
query(read, JSON.parse("{}"));
query(read, {} as never);
query(read, { access: anyone, handle: () => JSON.parse("{}") });
query(read, { access: anyone, handle: () => Promise.reject(new Error()) });
query(read, { access: anyone, handle: () => ({ ...ok({}), extra: true }) });
({ query }).query(read, open);

declare module "@tenon/core" {
  interface CustomClaims {
    seats: number;
  }
}
command(write, {
  access: authenticated,
  async handle(_request, { caller, use, commitAndFail }) {
    // error: Type 'string' is not assignable to type 'number'
    await use(Tokens).issue(caller, { claims: { seats: "3" } });
    // error: is possibly 'undefined'
    if (caller.claims!.seats > 1) return commitAndFail(fail("ABORTED", "FULL", "Full"));
    const verified = await use(Tokens).verify("token");
    return ok({ number: caller.claims?.seats ?? (verified.ok ? verified.value.claims?.seats : 0) });
  },
});
// error: Property 'commitAndFail' does not exist
query(read, { access: anyone, handle: (_request, { commitAndFail }) => commitAndFail(fail("ABORTED", "NO", "No")) });
// error: Type 'string' is not assignable to type 'number'
authenticator({ header: "X-Key", authenticate: () => ok({ id: "ann", claims: { seats: "3" } }) });
provide(Tokens, { issue: ({ id }, options) => Promise.resolve(options?.purpose ?? id) });
// error: Property 'issue' is missing
provide(Tokens, {});

// A route's parameters come from its path, and its context from its method.
route("PUT", "/a/{id}/{rest=x/**}", {
  access: authenticated,
  input: v.object({ id: v.pipe(v.string(), v.toNumber()) }),
  resource: { name: "a", load: ({ id }) => ({ next: id + 1 }) },
  rateLimit: { limit: 1, per: "1m", by: ({ id }) => id },
  handle(_request, { params, resource, caller, invalidate }) {
    invalidate(params.rest, params.id.toFixed(), resource.next.toFixed(), caller.id);
    // error: Property 'name' does not exist
    return new Response(params.name);
  },
});
route("GET", "/a", { access: anyone, kind: "command", handle: (_, { invalidate }) => (invalidate(), new Response()) });
// error: Property 'invalidate' does not exist
route("GET", "/a", { access: anyone, handle: (_, { invalidate }) => (invalidate(), new Response()) });
// error: Property 'invalidate' does not exist
route("QUERY", "/a", { access: anyone, handle: (_, { invalidate }) => (invalidate(), new Response()) });
// error: the request has no field name
route("GET", "/a/{id}", { access: anyone, input: v.object({ name: v.string() }), handle: () => new Response() });
// error: is not assignable to type 'Awaitable<
route("GET", "/a", { access: anyone, handle: () => "text" });
