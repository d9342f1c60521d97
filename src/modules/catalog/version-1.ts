// Version 1 has `priceCents` where version 2 has `price`. Version 2's handlers serve both.
import { adapt, type Init, type Operation } from "@tenon/core";
import * as v1 from "../../gen/shop/catalog/v1/catalog_pb.ts";
import type * as v2 from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { batchGetProducts } from "./batch-get-products.ts";
import { createProduct } from "./create-product.ts";
import { deleteProduct } from "./delete-product.ts";
import { getProduct } from "./get-product.ts";
import { importProducts } from "./import-products.ts";
import { listProducts } from "./list-products.ts";
import { setProductImage } from "./set-product-image.ts";
import { updateProduct } from "./update-product.ts";

const { method } = v1.CatalogService;
const fields = {
  "price.amountMinor": "priceCents",
  "price": "priceCents",
  "products[].price.amountMinor": "products[].priceCents",
};

function newPrice<T extends { priceCents?: bigint }>(request: T): T & { price?: Init<v2.Money> } {
  return { ...request, price: request.priceCents === undefined ? undefined : { amountMinor: request.priceCents } };
}

function newPath(path: string): string {
  return path === "price_cents" || path === "priceCents" ? "price" : path;
}

function oldProduct(product: v2.Product): Init<v1.Product> {
  return { ...product, priceCents: product.price?.amountMinor };
}

function oneProduct({ product }: { product?: v2.Product }): { product?: Init<v1.Product> } {
  return { product: product && oldProduct(product) };
}

function manyProducts<T extends { products: v2.Product[] }>(
  response: T,
): Omit<T, "products"> & { products: Init<v1.Product>[] } {
  return { ...response, products: response.products.map(oldProduct) };
}

export const version1: readonly Operation[] = [
  adapt(method.createProduct, { to: createProduct, request: newPrice, response: oneProduct, fields }),
  adapt(method.updateProduct, {
    to: updateProduct,
    request: (request) => ({
      ...newPrice(request),
      updateMask: { paths: request.updateMask?.paths.map(newPath) },
    }),
    response: oneProduct,
    fields,
  }),
  adapt(method.deleteProduct, { to: deleteProduct }),
  adapt(method.setProductImage, { to: setProductImage }),
  adapt(method.importProducts, {
    to: importProducts,
    request: ({ products }) => ({ products: products.map(newPrice) }),
    response: ({ results }) => ({ results: results.map((result) => ({ ...result, status: result.status as number })) }),
    fields,
  }),
  adapt(method.getProduct, { to: getProduct, response: oneProduct }),
  adapt(method.batchGetProducts, { to: batchGetProducts, response: manyProducts }),
  adapt(method.listProducts, { to: listProducts, response: manyProducts }),
];
