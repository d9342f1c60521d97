// What a release's clients keep, with the rows behind it: sessions, keys, cursors, ids, an image and a webhook.
import { decodeJwt, decodeProtectedHeader, SignJWT } from "jose";
import assert from "node:assert/strict";
import {
  ask,
  bearer,
  createKey,
  inTenant,
  logout,
  refresh,
  revokeKey,
  signIn,
  signUp,
  whoIs,
} from "../modules/credentials.ts";
import { JPEG } from "../modules/images.ts";
import { ADMIN, Catalog } from "../modules/shop.ts";
import { signed } from "../modules/webhooks.ts";
import { valueOf } from "../support/apps.ts";

/** Fixed, since the dumps' tokens are signed with the first. */
export const SECRETS = {
  JWT_SECRET: "only for the stored shops of the tests",
  PAYMENTS_WEBHOOK_SECRET: `whsec_${btoa("only for the stored shops")}`,
};

/** The same token, but one that outlasts the tests. */
const lasting = (token) =>
  new SignJWT(decodeJwt(token)).setProtectedHeader(decodeProtectedHeader(token)).setExpirationTime("200 years")
    .sign(new TextEncoder().encode(SECRETS.JWT_SECRET));

async function keep({ token, refreshToken, cookie }) {
  const [name, value] = cookie.cookie.split("=");
  return {
    token: await lasting(token),
    refreshToken: await lasting(refreshToken),
    cookie: `${name}=${await lasting(value)}`,
  };
}

async function reportPayment(http, tenant, userId) {
  const body = JSON.stringify({ userId, amountCents: 700 });
  const { headers, ...request } = signed(body, { id: `msg_${tenant}`, secret: SECRETS.PAYMENTS_WEBHOOK_SECRET });
  const response = await fetch(`${http}/webhooks/payments`, {
    ...request,
    headers: { ...headers, ...inTenant(tenant) },
  });
  assert.equal(response.status, 204, await response.text());
}

const imageOf = (http, tenant, productId) =>
  fetch(`${http}/products/${productId}/image`, { headers: inTenant(tenant) });

/** Queries with the cursors and ids that a buyer was given, and their answers. */
async function bookmark(http, headers) {
  const { edges } = await ask(http, "{ orders { edges { cursor } } }", headers);
  const wallet = await ask(http, "{ wallet { id } }", headers);
  const queries = [
    `{ orders(first: 2, after: "${edges[1].cursor}") { nodes { id } } }`,
    `{ orders(last: 2, before: "${edges[4].cursor}") { nodes { id } } }`,
    `{ node(id: "${wallet.id}") { id ... on Wallet { userId } } }`,
  ];
  return await Promise.all(queries.map(async (query) => {
    const answer = await ask(http, query, headers);
    assert.ok(answer.nodes?.length === 2 || answer.userId, `${query} gave ${JSON.stringify(answer)}`);
    return { query, answer };
  }));
}

/** `buyer` has the address of a customer with orders. It gives plain JSON, for `checkBelongings`. */
export async function makeBelongings(app, http, { tenant, productId, buyer }) {
  const user = await signUp(http, tenant);
  const [unused, renewed, ended] = [await signIn(http, user), await signIn(http, user), await signIn(http, user)];
  const next = await refresh(http, renewed, inTenant(tenant));
  assert.equal(await logout(http, ended.bearer), true);
  const [good, revoked] = [await createKey(http, user.bearer), await createKey(http, user.bearer)];
  assert.equal((await revokeKey(http, revoked, user.bearer)).id, revoked.id);
  await reportPayment(http, tenant, user.id);
  const image = { id: productId, image: JPEG };
  const { etag } = valueOf(await app.call(Catalog.setProductImage, image, { caller: ADMIN, tenant }));
  const reader = await signIn(http, { email: buyer, tenant });
  return {
    userId: user.id,
    sessions: { unused: await keep(unused), renewed: await keep({ ...renewed, ...next }), ended: await keep(ended) },
    spentRefreshToken: await lasting(renewed.refreshToken),
    keys: { good: good.key, revoked: revoked.key },
    etag,
    bookmarks: { token: await lasting(reader.token), queries: await bookmark(http, reader.bearer) },
  };
}

export async function checkBelongings(http, { tenant, productId, belongings }) {
  const { userId, sessions, spentRefreshToken, keys, etag, bookmarks } = belongings;
  const renew = (refreshToken) => refresh(http, { refreshToken }, inTenant(tenant));
  for (const [name, { token, cookie, refreshToken }] of Object.entries(sessions)) {
    const renewed = await renew(refreshToken);
    const answers = [
      await whoIs(http, bearer(token)),
      await whoIs(http, { cookie }),
      renewed.token ? await whoIs(http, bearer(renewed.token)) : renewed,
    ];
    assert.deepEqual(answers, Array(3).fill(name === "ended" ? "TOKEN_REVOKED" : userId), name);
  }
  assert.equal(await renew(spentRefreshToken), "REFRESH_TOKEN_REUSED");
  assert.equal(await whoIs(http, { "x-api-key": keys.good }), userId);
  assert.equal(await whoIs(http, { "x-api-key": keys.revoked }), "TOKEN_REVOKED");

  await reportPayment(http, tenant, userId);
  const wallet = await ask(http, "{ wallet { balanceCents } }", bearer(sessions.unused.token));
  assert.deepEqual(wallet, { balanceCents: "700" }, "a payment that is reported again is credited once");

  const image = await imageOf(http, tenant, productId);
  assert.deepEqual([image.headers.get("etag"), image.headers.get("content-type")], [etag, "image/jpeg"]);
  assert.deepEqual(await image.bytes(), JPEG);
  for (const { query, answer } of bookmarks.queries) {
    assert.deepEqual(await ask(http, query, bearer(bookmarks.token)), answer, query);
  }
}
