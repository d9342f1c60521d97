// The pages and the shop differ only in their ports. So they are one site, the browser sends the `SameSite` cookie from
// each of them, and nothing but Tenon's own checks keeps the other page out.
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { listening } from "../split/topologies.ts";
import { until, valueOf } from "../support/apps.ts";
import { testInBrowser } from "../support/browser.ts";
import { freshPlace } from "../support/places.ts";
import { postgresUrl } from "../support/servers.ts";
import { png } from "./images.ts";
import { addProduct, ADMIN, Orders, PASSWORD, PRODUCTION, Wallets } from "./shop.ts";

const ADMIN_EMAIL = "admin@example.com";
const LOGIN =
  `mutation { login(input: { email: "${ADMIN_EMAIL}", password: "${PASSWORD}", cookie: true }) { user { id } } }`;
const ME = "{ me { id } }";
const LOGOUT = "mutation { logout }";

/** Runs in a page, and gives it a client of the shop at `api`. What the browser will not tell it is "blocked". */
function installClient(api) {
  const outcome = ({ data, errors }) => errors ? errors[0].extensions.reason : Object.values(data)[0];
  const send = (path, init) =>
    fetch(api + path, { credentials: "include", ...init }).then(
      (response) =>
        response.type === "opaque" ? "blocked" : path === "/graphql" ? response.json().then(outcome) : response.status,
      () => "blocked",
    );
  const multipart = (id, bytes) => {
    const query = `mutation ($file: Bytes) { setProductImage(input: { id: "${id}", image: $file }) { etag } }`;
    return [
      ["operations", JSON.stringify({ query, variables: { file: null } })],
      ["map", '{"0": ["variables.file"]}'],
      ["0", new File([new Uint8Array(bytes)], "image.png")],
    ];
  };
  /** Resolves with the first event. Later ones are added to `heard`. */
  const listen = (open) => new Promise((resolve) => open((event) => (client.heard.push(event), resolve(event))));

  const client = globalThis.client = {
    heard: [],
    ask: (query, init) =>
      send("/graphql", {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify({ query }),
        ...init,
      }),
    rpc: (method, init) =>
      send(`/shop.identity.v1.IdentityService/${method}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: "{}",
        ...init,
      }),
    put: (id, bytes, init) => send(`/products/${id}/image`, { method: "PUT", body: new Uint8Array(bytes), ...init }),
    upload(id, bytes, init) {
      const body = new FormData();
      for (const field of multipart(id, bytes)) body.append(...field);
      return send("/graphql", { method: "POST", body, ...init });
    },
    /** Submits an HTML form, whose answer opens in a frame. */
    submit(enctype, fields) {
      const frame = Object.assign(document.createElement("iframe"), { name: crypto.randomUUID() });
      const form = document.createElement("form");
      Object.assign(form, { action: `${api}/graphql`, method: "post", enctype, target: frame.name });
      for (const [name, value] of fields) {
        const input = form.appendChild(Object.assign(document.createElement("input"), { name }));
        if (typeof value === "string") input.value = value;
        else {
          const transfer = new DataTransfer();
          transfer.items.add(value);
          Object.assign(input, { type: "file" }, { files: transfer.files });
        }
      }
      document.body.append(frame, form);
      form.submit();
    },
    submitImage: (id, bytes) => client.submit("multipart/form-data", multipart(id, bytes)),
    overSocket: (query) =>
      listen((hear) => {
        const socket = new WebSocket(`${api.replace("http", "ws")}/graphql`, "graphql-transport-ws");
        socket.onopen = () => socket.send('{"type": "connection_init"}');
        socket.onerror = () => hear("blocked");
        socket.onclose = ({ code }) => hear(`closed ${code}`);
        socket.onmessage = ({ data }) => {
          const { type, payload } = JSON.parse(data);
          if (type === "connection_ack") {
            socket.send(JSON.stringify({ type: "subscribe", id: "1", payload: { query } }));
          }
          if (type === "next") hear(outcome(payload));
          if (type === "error") hear(outcome({ errors: payload }));
        };
      }),
    overEvents: (query) =>
      listen((hear) => {
        const source = new EventSource(`${api}/graphql?${new URLSearchParams({ query })}`, { withCredentials: true });
        source.addEventListener("next", ({ data }) => hear(outcome(JSON.parse(data))));
        source.onerror = () => (source.close(), hear("blocked"));
      }),
    /** The width of the product's image in an `<img>`. */
    async show(id) {
      const image = document.body.appendChild(Object.assign(new Image(), { src: `${api}/products/${id}/image` }));
      await image.decode();
      return image.naturalWidth;
    },
  };
}

function servePage() {
  const page = () => new Response("<!doctype html><body>", { headers: { "content-type": "text/html" } });
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, page);
  return Object.assign(server, { origin: `http://127.0.0.1:${server.addr.port}` });
}

/** Loads a page. Each member of what it gives calls the page's client. */
async function visit(page, { origin }, api) {
  await page.goto(origin);
  await page.evaluate(installClient, api);
  const call = (name) => (...args) => page.evaluate(([name, args]) => client[name](...args), [name, args]);
  return Object.fromEntries((await page.evaluate(() => Object.keys(client))).map((name) => [name, call(name)]));
}

testInBrowser("the shop in a browser", async (page, t) => {
  await using place = await freshPlace(postgresUrl ? "postgres" : "pglite");
  await using listed = servePage();
  await using other = servePage();
  // While Playwright intercepts requests, it answers each preflight itself and turns the cache off.
  await page.unrouteAll();
  const context = page.context();
  const heard = () => page.evaluate(() => client.heard);

  for (const [title, origins] of [["one listed origin", listed.origin], ["also *", `${listed.origin},*`]]) {
    const env = { ...PRODUCTION, ADMIN_EMAIL, ADMIN_PASSWORD: PASSWORD, TENON_CORS_ORIGINS: origins };
    await using app = await listening(shop, { place, env });
    const { id } = await addProduct(app);
    const stored = async () => await (await fetch(`${app.http}/products/${id}/image`)).bytes();
    const cookies = async () => (await context.cookies()).map(({ name, value }) => `${name}=${value}`);
    let site = await visit(page, listed, app.http);
    let user, order, watch;

    await t.step(`${title}: its page signs in, and cannot read the cookie`, async () => {
      assert.equal(await site.ask(ME), "TOKEN_MISSING");
      ({ user } = await site.ask(LOGIN));
      assert.deepEqual([await site.ask(ME), await site.rpc("GetMe")], [user, 200]);
      const [{ name, httpOnly, secure, sameSite }] = await context.cookies();
      assert.deepEqual([name, httpOnly, secure, sameSite], ["session", true, true, "Lax"]);
      assert.equal(await page.evaluate(() => document.cookie), "");

      valueOf(await app.call(Wallets.creditWallet, { userId: user.id, amountCents: 100n }, { caller: ADMIN }));
      const placing =
        `mutation { placeOrder(input: { lines: [{ productId: "${id}", quantity: 1 }] }) { order { id } } }`;
      ({ order } = await site.ask(placing));
      await until(async () => (await site.ask(`{ order(id: "${order.id}") { status } }`)).status === "CONFIRMED");
      watch = `subscription { orderChanged(id: "${order.id}") { status } }`;
    });

    await t.step(`${title}: its page uploads in both ways, and shows the image`, async () => {
      assert.equal(await site.put(id, [...png(2)]), 204);
      assert.equal(await site.show(id), 2);
      assert.ok((await site.upload(id, [...png(3)])).etag);
      site = await visit(page, listed, app.http);
      assert.equal(await site.show(id), 3);
      site = await visit(page, listed, app.http);
      assert.equal(await site.show(id), 3);
      assert.equal(app.logs.findLast(({ message }) => message.startsWith("catalog.GET")).status, 304);
    });

    await t.step(`${title}: another origin's page can do none of it`, async () => {
      const before = await cookies();
      const logged = app.logs.length;
      const stranger = await visit(page, other, app.http);
      const image = [...png(9)];
      const simple = { mode: "no-cors" };
      for (const init of [{}, simple]) {
        for (const query of [LOGIN, ME, LOGOUT]) assert.equal(await stranger.ask(query, init), "blocked");
        assert.equal(await stranger.rpc("Logout", init), "blocked");
        assert.equal(await stranger.upload(id, image, init), "blocked");
      }
      assert.equal(await stranger.put(id, image), "blocked");
      assert.equal(await stranger.overEvents(watch), "blocked");

      // Where `*` lets the page in, it is nobody.
      const open = origins.includes("*");
      for (const query of [watch, LOGOUT]) {
        assert.equal(await stranger.overSocket(query), open ? "TOKEN_MISSING" : "blocked");
      }
      assert.equal(await stranger.ask(ME, { credentials: "omit" }), open ? "TOKEN_MISSING" : "blocked");
      const forms = [
        () => stranger.submitImage(id, image),
        () => stranger.submit("application/x-www-form-urlencoded", [["query", LOGOUT]]),
        () => stranger.submit("text/plain", [[`{"query": "${LOGOUT}", "operationName": null, "x": "`, '"}']]),
      ];
      for (const [index, submit] of forms.entries()) {
        const [response] = await Promise.all([page.waitForResponse(`${app.http}/graphql`), submit()]);
        assert.match((await response.request().allHeaders()).cookie, /^session=/);
        assert.equal(response.status(), open ? [200, 415, 415][index] : 403);
      }

      assert.deepEqual(app.logs.slice(logged).filter(({ caller }) => caller === user.id), []);
      assert.deepEqual([await cookies(), await stored()], [before, png(3)]);
      assert.equal(await stranger.show(id), 3, "the image is public");
      site = await visit(page, listed, app.http);
      assert.deepEqual(await site.ask(ME), user);
    });

    await t.step(`${title}: its page subscribes in both ways`, async () => {
      for (const first of [site.overSocket(watch), site.overEvents(watch)]) {
        assert.deepEqual(await first, { status: "CONFIRMED" });
      }
      valueOf(await app.call(Orders.cancelOrder, order, { caller: { ...user, roles: [] } }));
      await until(async () => (await heard()).filter(({ status }) => status === "CANCELLED").length === 2);
    });

    await t.step(`${title}: its page logs out`, async () => {
      assert.equal(await site.ask(LOGOUT), true);
      assert.deepEqual([await cookies(), await site.ask(ME)], [[], "TOKEN_MISSING"]);
      assert.equal(await site.put(id, [...png(4)]), 401);
    });
    await page.goto("about:blank");
  }
});
