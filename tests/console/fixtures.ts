import { consumer, defineModule, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { createConsole } from "../../src/console/console.ts";
import { OrderConfirmedSchema } from "../../src/gen/shop/orders/v1/events_pb.ts";
import { launch } from "../../src/host/composition/runtime.ts";
import { toRunningApp } from "../../src/host/start.ts";
import { shop } from "../../src/main.ts";
import { freshPlace } from "../support/places.ts";

export const CUSTOMER = { id: `user_${"0".repeat(26)}`, roles: ["customer"] };

/**
 * Starts an application with the console, as `serve` does in development. `send(path, options)` gives a response of
 * the console with no socket, `ask(path, input)` an answer of its API, and `open()` listens and gives its address.
 */
export async function startWithConsole(application, { database = "none", env, inner } = {}) {
  await using cleanup = new AsyncDisposableStack();
  const place = cleanup.use(await freshPlace(database, { migrated: application.modules }));
  const attached = createConsole();
  const runtime = await launch(application, { env: { ...place.env, ...env }, log() {} }, {
    ...attached,
    tracer: () => attached.tracer(inner),
  });
  const app = cleanup.use(toRunningApp(runtime));
  const send = (path, { peer = "127.0.0.1", host = "127.0.0.1:4000", headers, input, ...init } = {}) => {
    const post = input && { method: "POST", body: JSON.stringify(input) };
    const all = { host, "content-type": "application/json", ...headers };
    const request = new Request(`http://127.0.0.1:4000${path}`, { ...post, ...init, headers: all });
    return app.fetch(request, peer ? { remoteAddr: { hostname: peer } } : undefined);
  };
  const owned = cleanup.move();
  return {
    ...app,
    place,
    send,
    async ask(path, input = {}) {
      const response = await send(`/_tenon/api/${path}`, { input });
      assert.equal(response.status, 200, await response.clone().text());
      return await response.json();
    },
    open: async () => await attached.listening(await app.listen()),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** The shop and one more module, whose consumer throws `mail.error` while that is set. */
export function shopWithMail(error) {
  const mail = { error, sent: [] };
  const send = onEvent(OrderConfirmedSchema, ({ orderId }) => {
    if (mail.error) throw new Error(mail.error);
    mail.sent.push(orderId);
  });
  const module = defineModule({ name: "mail", handlers: [consumer("receipts", [send], { attempts: 1 })] });
  return { mail, application: { ...shop, modules: [...shop.modules, module] } };
}

/** Sends each example that plain HTTP can carry, as an administrator. Gives those that fail parsing or validation. */
export async function refusedExamples(app) {
  const token = await app.ask("token", { ...CUSTOMER, roles: ["customer", "admin"] });
  const headers = { authorization: `Bearer ${token}`, accept: "application/json" };
  const post = async (path, input) => await (await app.send(path, { input, headers })).json();
  const operations = (await app.ask("application")).operations.filter(({ unary, internal }) => unary && !internal);
  assert.ok(operations.some(({ graphql }) => graphql));
  const refused = [];
  for (const { rpc, version, rpcExample, graphql, graphqlExample: query } of operations) {
    const { code, message } = await post(`/${rpc}`, rpcExample);
    if (/invalid_argument|internal|unimplemented/.test(code)) refused.push([rpc, message]);
    if (!graphql) continue;
    const { data, errors } = await post(`/v${version}/graphql`, { query });
    if (!data || /INVALID_ARGUMENT|INTERNAL/.test(errors?.[0].extensions.code)) {
      refused.push([query, errors[0].message]);
    }
  }
  return refused;
}
