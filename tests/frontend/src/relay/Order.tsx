import { Suspense, useMemo } from "react";
import { graphql, useFragment, useLazyLoadQuery, useSubscription } from "react-relay";
import type { Order_line$key } from "../../generated/relay/Order_line.graphql.ts";
import type { OrderQuery } from "../../generated/relay/OrderQuery.graphql.ts";

export function Order({ id }: { id: string }) {
  const { order } = useLazyLoadQuery<OrderQuery>(
    graphql`query OrderQuery($id: ID!) { order(id: $id) { status lines { quantity ...Order_line @defer } } }`,
    { id },
  );
  useSubscription(useMemo(() => ({
    subscription: graphql`subscription OrderSubscription($id: ID!) { orderChanged(id: $id) { status } }`,
    variables: { id },
  }), [id]));
  return (
    <>
      <h1>{order?.status}</h1>
      {order?.lines.map((line, index) => (
        <p key={index}>
          {line.quantity} of{" "}
          <Suspense fallback="...">
            <Line line={line} />
          </Suspense>
        </p>
      ))}
    </>
  );
}

function Line(props: { line: Order_line$key }) {
  const line = useFragment(graphql`fragment Order_line on OrderLine { quantity product { name } }`, props.line);
  return line.product ? line.product.name + (line.quantity === 1 ? "" : "s") : "a product";
}
