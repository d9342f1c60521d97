import { defineModule, entity, type Module } from "@tenon/core";
import { CatalogService, ProductSchema } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { StockRefusedSchema, StockReservedSchema } from "../../gen/shop/catalog/v2/events_pb.ts";
import { batchGetProducts } from "./batch-get-products.ts";
import { createProduct } from "./create-product.ts";
import { deleteProduct } from "./delete-product.ts";
import { getProduct } from "./get-product.ts";
import { getProductImage } from "./get-product-image.ts";
import { importProducts } from "./import-products.ts";
import { listProducts } from "./list-products.ts";
import { addSampleProducts } from "./sample-products.ts";
import { putProductImage, setProductImage } from "./set-product-image.ts";
import { stock } from "./stock.ts";
import { updateProduct } from "./update-product.ts";
import { version1 } from "./version-1.ts";

export const catalog: Module = defineModule({
  name: "catalog",
  migrations: new URL("./migrations", import.meta.url),
  handlers: [
    createProduct,
    updateProduct,
    deleteProduct,
    importProducts,
    getProduct,
    batchGetProducts,
    listProducts,
    setProductImage,
    putProductImage,
    getProductImage,
    stock,
    ...version1,
  ],
  emits: [StockReservedSchema, StockRefusedSchema],
  grants: { admin: ["catalog:write"] },
  graphql: { entities: [entity(ProductSchema, { via: CatalogService.method.batchGetProducts })] },
  deprecations: [{
    version: 1,
    since: new Date("2026-12-01T00:00:00Z"),
    sunset: new Date("2028-01-01T00:00:00Z"),
    link: "https://shop.example/docs/catalog-v2",
  }],
  setup: addSampleProducts,
});
