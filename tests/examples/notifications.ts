import { anyone, command, fail, notification, ok, on, type PublishHook } from "@tenon/core";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";

const ProductRemoved = notification<{ id: string }>("ProductRemoved");
const RemovalCounted = notification<{ id: string }>("RemovalCounted", { delivery: "afterCommit" });

export const removeProduct = command(CatalogService.method.deleteProduct, {
  access: anyone,
  async handle({ id }, { publish }) {
    await publish(RemovalCounted, { id });
    const published = await publish(ProductRemoved, { id });
    return published.ok ? ok({ id }) : published;
  },
});

export const keepFeatured = on(ProductRemoved, ({ id }) => {
  if (id === "featured") return fail("FAILED_PRECONDITION", "FEATURED", "The featured product cannot be removed");
});

export const countRemoval = on(RemovalCounted, ({ id }, { log }) => log.info("Removed", { id }));

export const logPublishing: PublishHook = async ({ name }, { log }, next) => {
  const result = await next();
  log.info("Published", { name, ok: result.ok });
  return result;
};
