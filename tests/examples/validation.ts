import { anyone, coded, command, ok, textLine } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";

const Product = v.pipe(
  v.object({
    name: textLine({ max: 200 }),
    stock: v.pipe(v.number(), v.minValue(0)),
    price: v.optional(v.object({ amountMinor: v.bigint(), currency: v.pipe(v.string(), v.toUpperCase()) })),
  }),
  v.forward(
    v.check(
      ({ stock, price }) => stock === 0 || price !== undefined,
      coded("UNPRICED", "is needed once there is stock"),
    ),
    ["price"],
  ),
);

export const importProducts = command(CatalogService.method.importProducts, {
  access: anyone,
  input: v.object({ products: v.pipe(v.array(Product), v.minLength(1)) }),
  handle: ({ products }) => ok({ results: products.map(({ name }) => ({ productId: name })) }),
});

export const createProduct = command(CatalogService.method.createProduct, {
  access: anyone,
  input: Product,
  async validate({ name }, { call }) {
    const found = await call(CatalogService.method.listProducts, { search: name });
    if (!found.ok) return found;
    if (found.value.products.length > 0) return [{ path: "name", code: "TAKEN", message: "is in use" }];
  },
  handle: (product) => ok({ product }),
});
