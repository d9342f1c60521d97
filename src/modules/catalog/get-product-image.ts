import { IfNoneMatch } from "@remix-run/headers/if-none-match";
import { anyone, fail, route } from "@tenon/core";
import { eq } from "drizzle-orm";
import * as v from "valibot";
import { ProductId } from "./domain.ts";
import type { Image } from "./image.ts";
import { productOnSale } from "./product-resource.ts";
import { productImages } from "./tables.ts";

export const getProductImage = route("GET", "/products/{id}/image", {
  access: anyone,
  input: v.object({ id: ProductId.schema }),
  resource: productOnSale,
  async handle(request, { params: { id }, db }) {
    const { productId, type, etag, size } = productImages;
    const [about] = await db.select({ type, etag, size }).from(productImages).where(eq(productId, id));
    if (!about) return fail("NOT_FOUND", "IMAGE_NOT_FOUND", "The product has no image");
    if (IfNoneMatch.from(request.headers.get("if-none-match")).matches(about.etag)) {
      return new Response(null, { status: 304, headers: headersOf(about) });
    }
    if (request.method === "HEAD") return new Response(null, { headers: headersOf(about) });
    // With headers of its own, since it may have been replaced by now.
    const [image] = await db.select().from(productImages).where(eq(productId, id));
    return new Response(image.bytes, { headers: headersOf(image) });
  },
});

/** With `no-cache`, a browser keeps the image, and asks before each use whether it has changed. */
function headersOf({ type, etag, size }: Omit<Image, "bytes">): HeadersInit {
  return { "content-type": type, "content-length": String(size), etag, "cache-control": "no-cache" };
}
