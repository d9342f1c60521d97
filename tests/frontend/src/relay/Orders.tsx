import { graphql, useLazyLoadQuery, usePaginationFragment, useRefetchableFragment } from "react-relay";
import type { Orders_order$key } from "../../generated/relay/Orders_order.graphql.ts";
import type { Orders_orders$key } from "../../generated/relay/Orders_orders.graphql.ts";
import type { OrdersQuery } from "../../generated/relay/OrdersQuery.graphql.ts";

export function Orders(variables: OrdersQuery["variables"]) {
  const query = useLazyLoadQuery<OrdersQuery>(
    graphql`query OrdersQuery($first: Int, $after: String, $last: Int, $before: String) { ...Orders_orders }`,
    variables,
  );
  const { data, hasNext, loadNext, hasPrevious, loadPrevious } = usePaginationFragment(
    graphql`
      fragment Orders_orders on Query @refetchable(queryName: "OrdersPageQuery") {
        orders(first: $first, after: $after, last: $last, before: $before) @connection(key: "Orders_orders") {
          edges { node { id ...Orders_order } }
        }
      }
    `,
    query as Orders_orders$key,
  );
  return (
    <>
      <h1>Orders</h1>
      {hasPrevious && <button type="button" onClick={() => loadPrevious(2)}>Previous</button>}
      {data.orders?.edges.map(({ node }) => <Summary key={node.id} order={node} />)}
      {hasNext && <button type="button" onClick={() => loadNext(2)}>Next</button>}
    </>
  );
}

function Summary(props: { order: Orders_order$key }) {
  const [order, refetch] = useRefetchableFragment(
    graphql`fragment Orders_order on Order @refetchable(queryName: "OrdersOrderQuery") { totalCents status }`,
    props.order,
  );
  return <p onClick={() => refetch({}, { fetchPolicy: "network-only" })}>{order.totalCents} {order.status}</p>;
}
