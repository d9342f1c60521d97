import { CatalogService as CatalogV1 } from "../../src/gen/shop/catalog/v1/catalog_pb.ts";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../../src/gen/shop/payments/v1/payments_pb.ts";
import { ReportingService } from "../../src/gen/shop/reporting/v1/reporting_pb.ts";
import { valueOf } from "../support/apps.ts";

export const Identity = IdentityService.method;
export const Catalog = CatalogService.method;
export const OldCatalog = CatalogV1.method;
export const Orders = OrderService.method;
export const Wallets = WalletService.method;
export const Reports = ReportingService.method;

export const ADMIN = { id: "user_admin", roles: ["customer", "admin"] };
export const PASSWORD = "correct horse";
export const NO_PRODUCT = `prod_${"0".repeat(26)}`;

/** Settings under which the shop starts empty. */
export const PRODUCTION = {
  TENON_ENV: "production",
  JWT_SECRET: crypto.randomUUID(),
  TENON_SERVICE_SECRET: crypto.randomUUID(),
};

export async function addProduct(app, { cents = 100n, ...fields } = {}, tenant = undefined) {
  const request = { name: "Saw", stock: 1000, price: { amountMinor: cents }, ...fields };
  return valueOf(await app.call(Catalog.createProduct, request, { caller: ADMIN, tenant })).product;
}

/** Registers a customer whose wallet holds `cents`, and gives them as a caller. */
export async function addCustomer(app, cents, tenant = undefined) {
  const account = { email: `${crypto.randomUUID()}@example.com`, password: PASSWORD, name: "Bo" };
  const { id } = valueOf(await app.call(Identity.register, account, { tenant })).user;
  valueOf(await app.call(Wallets.creditWallet, { userId: id, amountCents: cents }, { caller: ADMIN, tenant }));
  return { id, roles: ["customer"] };
}

/** Each violation of a failed result, as "path CODE". */
export function violationsOf(result) {
  return result.failure?.fields.map(({ path, code }) => `${path} ${code}`);
}
