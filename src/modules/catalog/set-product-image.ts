import { coded, command, ok, permission, route } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../../gen/shop/catalog/v2/catalog_pb.ts";
import { ProductId } from "./domain.ts";
import { MAX_IMAGE_BYTES, toImage } from "./image.ts";
import { productOnSale } from "./product-resource.ts";
import { productImages } from "./tables.ts";

export const setProductImage = command(CatalogService.method.setProductImage, {
  access: permission("catalog:write"),
  input: v.object({
    id: ProductId.schema,
    image: v.pipe(v.instance(Uint8Array), v.maxLength(MAX_IMAGE_BYTES, coded("MAX_LENGTH", "must be at most 10 MiB"))),
  }),
  resource: productOnSale,
  graphql: { upload: { maxBytes: MAX_IMAGE_BYTES } },
  async handle(request, { db }) {
    const image = await toImage(request.image);
    if (!image.ok) return image;
    await db.insert(productImages).values({ productId: request.id, ...image.value })
      .onConflictDoUpdate({ target: productImages.productId, set: image.value });
    return ok({ etag: image.value.etag });
  },
});

// It has no `resource`, which would hold a transaction and the product's row while the body arrives.
export const putProductImage = route("PUT", "/products/{id}/image", {
  access: permission("catalog:write"),
  maxBodyBytes: MAX_IMAGE_BYTES,
  timeout: "5m",
  async handle(request, { params: { id }, call }) {
    const stored = await call(CatalogService.method.setProductImage, { id, image: await request.bytes() });
    return stored.ok ? new Response(null, { status: 204, headers: { etag: stored.value.etag } }) : stored;
  },
});
