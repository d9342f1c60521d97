import { ApolloClient, ApolloLink, HttpLink, InMemoryCache } from "@apollo/client";
import { GraphQL17Alpha9Handler } from "@apollo/client/incremental";
import { BatchHttpLink } from "@apollo/client/link/batch-http";
import { print, relayStylePagination } from "@apollo/client/utilities";

type Handler = ApolloClient.Options["incrementalHandler"];

export function createApollo(api: string, token: string, incrementalHandler: Handler = new GraphQL17Alpha9Handler()) {
  const http = { uri: `${api}/v2/graphql`, headers: { authorization: `Bearer ${token}` } };
  const link = ApolloLink.split(
    ({ operationType, query }) => operationType === "subscription" || print(query).includes("@defer"),
    new HttpLink(http),
    new BatchHttpLink(http),
  );
  const cache = new InMemoryCache({
    typePolicies: {
      Query: { fields: { products: relayStylePagination(["search"]), orders: relayStylePagination() } },
    },
  });
  return new ApolloClient({ link, cache, incrementalHandler });
}
