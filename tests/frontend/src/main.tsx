// What the tests call in the page.
import { Defer20220824Handler, GraphQL17Alpha9Handler } from "@apollo/client/incremental";
import { type ComponentType, Suspense } from "react";
import { createRoot } from "react-dom/client";
import { fetchQuery, RelayEnvironmentProvider } from "react-relay";
import * as documents from "../generated/graphql/graphql.ts";
import OrdersOrderQuery from "../generated/relay/OrdersOrderQuery.graphql.ts";
import { createApollo } from "./apollo/client.ts";
import * as apollo from "./apollo/shop.ts";
import { Catalog } from "./relay/Catalog.tsx";
import { createRelay } from "./relay/environment.ts";
import { Order } from "./relay/Order.tsx";
import { Orders } from "./relay/Orders.tsx";
import { Sales } from "./relay/Sales.tsx";
import { Wallet } from "./relay/Wallet.tsx";
import * as rpc from "./rpc/shop.ts";

const root = createRoot(document.querySelector("main")!);
const screens = { Catalog, Order, Orders, Sales, Wallet };

/** Shows a screen with an empty store. */
function render(api: string, token: string, name: keyof typeof screens, props: object) {
  const Screen = screens[name] as ComponentType;
  root.render(
    <RelayEnvironmentProvider key={crypto.randomUUID()} environment={createRelay(api, token)}>
      <Suspense>
        <Screen {...props} />
      </Suspense>
    </RelayEnvironmentProvider>,
  );
}

const refetchOrder = (api: string, token: string, id: string) =>
  fetchQuery(createRelay(api, token), OrdersOrderQuery, { id }).toPromise();

Object.assign(globalThis, {
  apollo: { ...apollo, ...documents, createApollo, Defer20220824Handler, GraphQL17Alpha9Handler },
  relay: { render, refetchOrder },
  rpc,
});
