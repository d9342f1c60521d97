import { graphql, useLazyLoadQuery } from "react-relay";
import type { SalesQuery } from "../../generated/relay/SalesQuery.graphql.ts";

export function Sales(variables: SalesQuery["variables"]) {
  const { products } = useLazyLoadQuery<SalesQuery>(
    graphql`query SalesQuery($days: Int!) { products(last: 3) { nodes { id name sales(first: $days) { quantity } } } }`,
    variables,
  );
  return products?.nodes.map(({ id, name, sales }) => (
    <p key={id}>{name}: {sales?.map(({ quantity }) => quantity).join() ?? "secret"}</p>
  ));
}
