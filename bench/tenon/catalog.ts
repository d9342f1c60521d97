import { defineModule, fail, idType, type Module, ok, permission, query } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../gen/bench/catalog/v1/catalog_pb.ts";
import { PRODUCTS, PRODUCTS_BY_ID } from "../peers/shared/samples.ts";

const ProductId = idType("prod");

const getProduct = query(CatalogService.method.getProduct, {
  access: permission("catalog:read"),
  input: v.object({ id: ProductId.schema }),
  graphql: { name: "product", result: "product" },
  http: { get: "/v1/products/{id}" },
  handle({ id }) {
    const product = PRODUCTS_BY_ID.get(id);
    return product ? ok({ product }) : fail("NOT_FOUND", "PRODUCT_NOT_FOUND", "No such product");
  },
});

const listProducts = query(CatalogService.method.listProducts, {
  access: permission("catalog:read"),
  input: v.object({ limit: v.pipe(v.number(), v.minValue(1), v.maxValue(100)) }),
  graphql: { name: "products", result: "products" },
  handle: ({ limit }) => ok({ products: PRODUCTS.slice(0, limit) }),
});

export const catalog: Module = defineModule({
  name: "catalog",
  handlers: [getProduct, listProducts],
  grants: { customer: ["catalog:read"] },
});
