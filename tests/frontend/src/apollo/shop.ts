import { type ApolloClient, CombinedGraphQLErrors, type ObservableQuery } from "@apollo/client";
import {
  CreditDocument,
  OrderChangedDocument,
  OrderDocument,
  type OrderStatus,
  type ProductsQuery,
  type ProductsQueryVariables,
} from "../../generated/graphql/graphql.ts";

export async function receipt(client: ApolloClient, id: string) {
  const { data } = await client.query({ query: OrderDocument, variables: { id } });
  if (!data?.order?.placedAt) return undefined;
  return { cents: BigInt(data.order.totalCents), placedAt: new Date(data.order.placedAt) };
}

type Products = ObservableQuery<ProductsQuery, ProductsQueryVariables>;

export function loadNext(products: Products, { pageInfo }: NonNullable<ProductsQuery["products"]>) {
  return products.fetchMore({ variables: { first: 2, after: pageInfo.endCursor, last: null } });
}

export function loadPrevious(products: Products, { pageInfo }: NonNullable<ProductsQuery["products"]>) {
  return products.fetchMore({ variables: { last: 2, before: pageInfo.startCursor, first: null } });
}

/** Gives the failure's reason and fields, if there is one. */
export async function credit(client: ApolloClient, userId: string, cents: bigint) {
  try {
    await client.mutate({ mutation: CreditDocument, variables: { input: { userId, amountCents: String(cents) } } });
  } catch (error) {
    if (!CombinedGraphQLErrors.is(error)) throw error;
    const { reason, fields } = error.errors[0].extensions ?? {};
    return { reason, fields };
  }
}

export function follow(client: ApolloClient, id: string, show: (status?: OrderStatus) => void, complete: () => void) {
  return client.subscribe({ query: OrderChangedDocument, variables: { id } }).subscribe({
    next: ({ data }) => show(data?.orderChanged?.status),
    complete,
  });
}
