import { type Line, sampleId } from "../peers/shared/samples.ts";
import type { ContenderName } from "./contenders.ts";

export type Protocol = "graphql" | "connect" | "grpc" | "module";

export interface Question {
  readonly protocol: Protocol;
  /** The JSON of a request, and of one that validation must refuse. */
  readonly valid: Readonly<Record<string, unknown>>;
  readonly invalid: Readonly<Record<string, unknown>>;
}

export interface Workload {
  readonly name: string;
  readonly title: string;
  readonly measures: "rate" | "memory";
  readonly question: Question;
  readonly database?: "reads" | "writes";
  readonly contenders: readonly ContenderName[];
  /** Tenon's figure over another contender's: the least for a rate, and the most for memory. */
  readonly targets: Partial<Record<ContenderName, number>>;
}

export const CUSTOMER = sampleId("user", 1);

export function sampleLines(order: number): Line[] {
  return [1, 2, 3].map((quantity) => ({ productId: sampleId("prod", (order * 3 + quantity) % 1000), quantity }));
}

function graphql(query: string, valid: object, invalid: object): Question {
  const operationName = query.split(/\W/)[1];
  return {
    protocol: "graphql",
    valid: { query, operationName, variables: valid },
    invalid: { query, operationName, variables: invalid },
  };
}

const BAD_ID = { id: "nonsense" };
const PRODUCT_ID = { id: sampleId("prod", 7) };
const PRODUCT = "{ id name description priceCents stock }";
const GRAPHQL_SERVERS = ["tenon", "mercurius", "nest", "yoga", "floor"] as const;

const ORDER = graphql(
  `query Order($id: ID!) { order(id: $id) { id customerId status lines { quantity product ${PRODUCT} } } }`,
  { id: sampleId("ord", 7) },
  BAD_ID,
);

export const WORKLOADS: readonly Workload[] = [
  {
    name: "one",
    title: "GraphQL, one object, no database",
    measures: "rate",
    question: graphql(`query Product($id: ID!) { product(id: $id) ${PRODUCT} }`, PRODUCT_ID, BAD_ID),
    contenders: GRAPHQL_SERVERS,
    targets: { mercurius: 1.3, nest: 4 },
  },
  {
    name: "list",
    title: "GraphQL, 50 objects, no database",
    measures: "rate",
    question: graphql(`query Products($limit: Int!) { products(limit: $limit) ${PRODUCT} }`, { limit: 50 }, {
      limit: 101,
    }),
    contenders: GRAPHQL_SERVERS,
    targets: { mercurius: 1.2, nest: 4 },
  },
  {
    name: "order",
    title: "GraphQL, an order with its products, on PostgreSQL",
    measures: "rate",
    question: ORDER,
    database: "reads",
    contenders: GRAPHQL_SERVERS,
    targets: { mercurius: 1.1, nest: 2.5 },
  },
  {
    name: "mutation",
    title: "A mutation with its transaction and outbox row",
    measures: "rate",
    question: graphql(
      "mutation PlaceOrder($input: PlaceOrderInput!) { placeOrder(input: $input) " +
        "{ order { id customerId status lines { productId quantity } } } }",
      { input: { lines: sampleLines(7) } },
      { input: { lines: [{ productId: PRODUCT_ID.id, quantity: 1001 }] } },
    ),
    database: "writes",
    contenders: ["tenon", "mercurius", "floor"],
    targets: { mercurius: 1 },
  },
  {
    name: "connect",
    title: "Unary Connect",
    measures: "rate",
    question: { protocol: "connect", valid: PRODUCT_ID, invalid: BAD_ID },
    contenders: ["tenon", "connect-node", "floor"],
    targets: { "connect-node": 2, floor: 0.5 },
  },
  {
    name: "grpc",
    title: "Unary native gRPC",
    measures: "rate",
    question: { protocol: "grpc", valid: PRODUCT_ID, invalid: BAD_ID },
    contenders: ["tenon", "connect-deno", "grpc-js"],
    targets: { "connect-deno": 1.5 },
  },
  {
    name: "call",
    title: "A call between modules, one at a time",
    measures: "rate",
    question: { protocol: "module", valid: PRODUCT_ID, invalid: BAD_ID },
    contenders: ["tenon", "tenon-remote"],
    targets: { "tenon-remote": 20 },
  },
  {
    name: "memory",
    title: "Memory under load, on PostgreSQL",
    measures: "memory",
    question: ORDER,
    database: "reads",
    contenders: ["tenon", "nest"],
    targets: { nest: 1 },
  },
];
