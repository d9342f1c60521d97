import DataLoader from "dataloader";
import type { Product } from "./samples.ts";
import { openSession, type Session } from "./session.ts";
import { loadProducts } from "./use-cases.ts";

export interface LoaderContext {
  readonly session: Session;
  readonly product: (id: string) => Promise<Product | null>;
}

/** The GraphQL context of a peer that has no loaders of its own. Only a request that needs the loader makes one. */
export async function createLoaderContext(authorization: string | null | undefined): Promise<LoaderContext> {
  const session = await openSession(authorization);
  let loader: DataLoader<string, Product | null> | undefined;
  return { session, product: (id) => (loader ??= new DataLoader((ids) => loadProducts(ids, session))).load(id) };
}
