import { allOf, anyOf, authenticated, internal, ok, permission, policy, query, resource, role } from "@tenon/core";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";

const staffAddress = policy("staffAddress", async ({ call }) => {
  const me = await call(IdentityService.method.getMe, {});
  return me.ok ? me.value.user?.email.endsWith("@shop.example") === true : me;
});

export const listDrafts = query(CatalogService.method.listProducts, {
  access: anyOf(role("admin"), allOf(permission("drafts:read"), staffAddress), internal),
  handle: () => ok({ products: [...drafts.values()] }),
});

const drafts = new Map([["d1", { id: "d1", name: "Bench dog", authorId: "ann" }]]);

const ownDraft = resource({
  name: "draft",
  load: ({ id }: { id: string }) => drafts.get(id),
  allow: (draft, { caller }) => draft.authorId === caller?.id,
  hide: true,
});

export const getDraft = query(CatalogService.method.getProduct, {
  access: authenticated,
  resource: ownDraft,
  handle: (_request, { resource: draft }) => ok({ product: draft }),
});
