import { defineModule } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp, valueOf } from "../support/apps.ts";
import { Alpha, alpha, Beta } from "../support/probe.ts";
import { chooseTheme, greet, timing } from "./headers.ts";

const greetings = defineModule({ name: "beta", handlers: [greet, chooseTheme], behaviors: [timing] });

Deno.test("a query answers in its caller's language, also from the cache", async () => {
  await using app = await startApp({ modules: [greetings] });
  for (const [language, text] of [["fr", "Bonjour"], ["en", "Hello"], ["fr", "Bonjour"]]) {
    const { data, headers } = await app.graphql("{ look { text } }", { headers: { "accept-language": language } });
    assert.deepEqual([data.look.text, headers.get("content-language")], [text, language]);
    assert.match(headers.get("server-timing"), /^app;dur=\d+$/);
  }
});

Deno.test("a command sets, reads and deletes a cookie", async () => {
  await using app = await startApp({ modules: [greetings] });
  const choose = (text, headers) =>
    app.graphql(`mutation { change(input: { text: "${text}" }) { text } }`, { headers });
  const dark = await choose("dark");
  assert.equal(dark.headers.get("set-cookie"), "theme=dark; Max-Age=31536000; Path=/; HttpOnly; SameSite=Lax");
  const light = await choose("light", { cookie: "theme=dark" });
  assert.equal(light.data.change.text, "dark");
  assert.match(light.headers.get("set-cookie"), /^theme=; Max-Age=0/);
});

Deno.test("a handler passes a header on", async () => {
  const read = {
    async handle(request, { call, headers }) {
      const language = headers.get("accept-language") ?? "en";
      return await call(Beta.look, request, { headers: { "accept-language": language } });
    },
  };
  await using app = await startApp({ modules: [alpha({ dependsOn: ["beta"], read }), greetings] });
  assert.equal(valueOf(await app.call(Alpha.read, {}, { headers: { "Accept-Language": "fr-CH" } })).text, "Bonjour");
});
