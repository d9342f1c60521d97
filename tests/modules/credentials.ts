// A client's side of the shop's sessions and keys. Each function takes the address of a server.
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { identity } from "../../src/modules/identity/module.ts";
import { graphql } from "../split/topologies.ts";
import { until } from "../support/apps.ts";
import { PASSWORD } from "./shop.ts";

/** The shop with no module but identity, which starts faster. */
export const accounts = { ...shop, modules: [identity] };

export const bearer = (token) => ({ authorization: `Bearer ${token}` });
export const inTenant = (tenant) => tenant ? { "x-tenant": tenant } : {};

/** The one field's value, or the reason of its failure. */
export async function ask(http, query, headers) {
  const { data, errors } = await graphql(http, query, { headers });
  return errors ? errors[0].extensions.reason : Object.values(data)[0];
}

/** The id of the user whom the headers sign in, or the reason why they do not. */
export async function whoIs(http, headers) {
  const me = await ask(http, "{ me { id } }", headers);
  return me.id ?? me;
}

export const untilRevoked = (http, headers) => until(async () => await whoIs(http, headers) === "TOKEN_REVOKED");

export async function signUp(http, tenant) {
  const email = `${crypto.randomUUID()}@example.com`;
  const input = `email: "${email}", password: "${PASSWORD}", name: "N"`;
  const query = `mutation { register(input: { ${input} }) { token refreshToken user { id } } }`;
  const { user, ...tokens } = await ask(http, query, inTenant(tenant));
  return { id: user.id, email, tenant, ...tokens, bearer: bearer(tokens.token) };
}

/** A new session. `bearer` and `cookie` are headers to send. */
export async function signIn(http, { email, tenant, password = PASSWORD }) {
  const query = `mutation { login(input: { email: "${email}", password: "${password}", cookie: true }) {
    token refreshToken
  } }`;
  const { data, errors, headers } = await graphql(http, query, { headers: inTenant(tenant) });
  assert.equal(errors, undefined);
  const [setCookie] = headers.getSetCookie();
  return { ...data.login, setCookie, bearer: bearer(data.login.token), cookie: { cookie: setCookie.split(";")[0] } };
}

export const refresh = (http, { refreshToken }, headers) =>
  ask(
    http,
    `mutation { refresh(input: { refreshToken: ${JSON.stringify(refreshToken)} }) { token refreshToken } }`,
    headers,
  );

export const logout = (http, headers) => ask(http, "mutation { logout }", headers);

/** With `header` to send, or the reason of the failure. */
export async function createKey(http, headers, name = "CI") {
  const query = `mutation { createApiKey(input: { name: ${JSON.stringify(name)} }) { key apiKey { id name } } }`;
  const created = await ask(http, query, headers);
  return created.key ? { ...created.apiKey, key: created.key, header: { "x-api-key": created.key } } : created;
}

export const revokeKey = (http, { id }, headers) =>
  ask(http, `mutation { revokeApiKey(input: { id: "${id}" }) { id } }`, headers);
