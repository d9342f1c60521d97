// Only compiled. A line that is expected to fail, and does not, fails the compiler.
import type { ApolloClient } from "@apollo/client";
import * as first from "../generated/graphql/graphql.ts";
import { CreateProductDocument } from "../generated/mapping-2/graphql.ts";

export async function required(client: ApolloClient) {
  const price = { amountMinor: "1999" };
  await client.mutate({ mutation: CreateProductDocument, variables: { input: { name: "Saw", price } } });
  // @ts-expect-error: name and price are missing
  await client.mutate({ mutation: CreateProductDocument, variables: { input: {} } });

  // @ts-expect-error: price is missing
  await client.mutate({ mutation: CreateProductDocument, variables: { input: { name: "Saw" } } });
  // The first mapping requires nothing.
  await client.mutate({ mutation: first.CreateProductDocument, variables: { input: {} } });
}
