import { ASKED_PRODUCT, sampleId, sampleLines } from "../peers/shared/samples.ts";
import type { ContenderName } from "./contenders.ts";

export type Protocol = "graphql" | "connect" | "rest" | "grpc" | "module" | "checkout";

export interface Question {
  readonly protocol: Protocol;
  /** The JSON of a request, and of one that validation must refuse. */
  readonly valid: Readonly<Record<string, unknown>>;
  readonly invalid: Readonly<Record<string, unknown>>;
}

/** One contender's figure over another's. */
export interface Comparison {
  /** Tenon, unless another is named. */
  readonly of?: ContenderName;
  readonly against: ContenderName;
  readonly figure: "rate" | "time" | "memory";
  /** The least for a rate, and the most for time and memory. */
  readonly target?: number;
}

export interface Workload {
  readonly name: string;
  readonly title: string;
  readonly measures: "rate" | "memory";
  /** What Tenon runs. `split` is the stand-in with its catalog in a second process. */
  readonly app: "shop" | "stand-in" | "split" | "gateway";
  readonly question: Question;
  /** The same question, for the contenders that are asked in other words. */
  readonly wordings?: Partial<Record<ContenderName, Question>>;
  readonly database?: "reads" | "writes";
  /** How many times as long as usual its warm-up and rounds are. */
  readonly stretch?: number;
  readonly contenders: readonly ContenderName[];
  readonly comparisons: readonly Comparison[];
}

export function customerId(index: number): string {
  return sampleId("user", index);
}

export const CUSTOMER = customerId(0);

function graphql(query: string, valid: object, invalid: object): Question {
  const operationName = query.split(/\W/)[1];
  return {
    protocol: "graphql",
    valid: { query, operationName, variables: valid },
    invalid: { query, operationName, variables: invalid },
  };
}

const BAD_ID = { id: "nonsense" };
const PRODUCT_ID = { id: ASKED_PRODUCT.id };
const PRODUCT = "{ id name description priceCents stock }";

const ORDER = graphql(
  "query Order($id: ID!) { order(id: $id) { id customerId status totalCents placedAt rejectionReason " +
    "lines { productId productName quantity unitPriceCents } } }",
  { id: sampleId("ord", 7) },
  BAD_ID,
);

function placeOrder(selection: string): Question {
  return graphql(
    `mutation PlaceOrder($input: PlaceOrderInput!) { placeOrder(input: $input) { order ${selection} } }`,
    { input: { lines: sampleLines(7) } },
    { input: { lines: [{ productId: PRODUCT_ID.id, quantity: 1001 }] } },
  );
}

/** A read from memory, asked plainly, and with a directive and `__typename` as Relay and Apollo do. */
function fromMemory(
  { variable, field, valid, invalid, target }: {
    variable: string;
    field: string;
    valid: object;
    invalid: object;
    target: number;
  },
): Omit<Workload, "name" | "title"> {
  const asClients = graphql(
    `query Read(${variable}, $x: Boolean!) { ${field} { id name description @include(if: $x) priceCents stock __typename } }`,
    { ...valid, x: true },
    { ...invalid, x: true },
  );
  return {
    measures: "rate",
    app: "stand-in",
    question: graphql(`query Read(${variable}) { ${field} ${PRODUCT} }`, valid, invalid),
    wordings: { "tenon-include": asClients },
    contenders: ["tenon", "tenon-include", "mercurius"],
    comparisons: [
      { against: "mercurius", figure: "rate", target },
      { of: "tenon-include", against: "tenon", figure: "rate", target: 0.9 },
    ],
  };
}

export const WORKLOADS: readonly Workload[] = [
  {
    name: "shop",
    title: "The shop's order by id",
    measures: "rate",
    app: "shop",
    question: ORDER,
    database: "reads",
    contenders: ["tenon", "mercurius", "nest"],
    comparisons: [
      { against: "mercurius", figure: "rate", target: 1.3 },
      { against: "nest", figure: "rate", target: 2.5 },
    ],
  },
  {
    name: "one",
    title: "One object",
    ...fromMemory({ variable: "$id: ID!", field: "product(id: $id)", valid: PRODUCT_ID, invalid: BAD_ID, target: 1.4 }),
  },
  {
    name: "list",
    title: "50 objects",
    ...fromMemory({
      variable: "$limit: Int!",
      field: "products(limit: $limit)",
      valid: { limit: 50 },
      invalid: { limit: 101 },
      target: 1.2,
    }),
  },
  {
    name: "mutation",
    title: "A mutation with its outbox row",
    measures: "rate",
    app: "stand-in",
    question: placeOrder("{ id customerId status lines { productId quantity } }"),
    database: "writes",
    contenders: ["tenon", "mercurius"],
    comparisons: [{ against: "mercurius", figure: "rate", target: 1.1 }],
  },
  {
    name: "connect",
    title: "Unary Connect",
    measures: "rate",
    app: "stand-in",
    question: { protocol: "connect", valid: PRODUCT_ID, invalid: BAD_ID },
    contenders: ["tenon", "floor"],
    comparisons: [{ against: "floor", figure: "rate", target: 0.6 }],
  },
  {
    name: "rest",
    title: "REST",
    measures: "rate",
    app: "stand-in",
    question: { protocol: "rest", valid: PRODUCT_ID, invalid: BAD_ID },
    wordings: { "tenon-connect": { protocol: "connect", valid: PRODUCT_ID, invalid: BAD_ID } },
    contenders: ["tenon", "tenon-connect", "fastify"],
    comparisons: [
      { against: "tenon-connect", figure: "rate", target: 0.9 },
      { against: "fastify", figure: "rate", target: 1 },
    ],
  },
  {
    name: "grpc",
    title: "Unary gRPC",
    measures: "rate",
    app: "stand-in",
    question: { protocol: "grpc", valid: PRODUCT_ID, invalid: BAD_ID },
    contenders: ["tenon", "grpc-js"],
    comparisons: [{ against: "grpc-js", figure: "rate", target: 0.75 }],
  },
  {
    name: "gateway",
    title: "GraphQL to a gRPC server",
    measures: "rate",
    app: "gateway",
    question: graphql(`query Read($id: ID!) { getProduct(id: $id) { product ${PRODUCT} } }`, PRODUCT_ID, BAD_ID),
    wordings: {
      mesh: graphql(
        "query Read($id: String!) { getProduct: bench_catalog_v1_CatalogService_GetProduct(input: { id: $id }) " +
          "{ product { id name description priceCents: price_cents stock } } }",
        PRODUCT_ID,
        BAD_ID,
      ),
    },
    contenders: ["tenon", "mesh"],
    comparisons: [{ against: "mesh", figure: "rate", target: 2 }],
  },
  {
    name: "call",
    title: "A call to another process",
    measures: "rate",
    app: "split",
    question: { protocol: "module", valid: PRODUCT_ID, invalid: BAD_ID },
    contenders: ["tenon", "fetch"],
    comparisons: [{ against: "fetch", figure: "time", target: 1.5 }],
  },
  {
    name: "checkout",
    title: "Whole checkouts",
    measures: "rate",
    app: "shop",
    question: { ...placeOrder("{ id status totalCents }"), protocol: "checkout" },
    database: "writes",
    stretch: 2,
    contenders: ["tenon", "release"],
    comparisons: [{ against: "release", figure: "rate", target: 2 }],
  },
  {
    name: "memory",
    title: "The shop under load",
    measures: "memory",
    app: "shop",
    question: ORDER,
    database: "reads",
    contenders: ["tenon", "nest"],
    comparisons: [{ against: "nest", figure: "memory", target: 1 }],
  },
];
