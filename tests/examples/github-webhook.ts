import { anyone, defineModule, fail, route, settings } from "@tenon/core";
import * as v from "valibot";

const GitHubSettings = settings({ GITHUB_WEBHOOK_SECRET: v.string() });

const push = route("POST", "/webhooks/github", {
  access: anyone,
  async handle(request, { use }) {
    const bytes = await request.clone().bytes();
    const hex = /^sha256=([0-9a-f]{64})$/i.exec(request.headers.get("x-hub-signature-256") ?? "")?.[1];
    const secret = new TextEncoder().encode(use(GitHubSettings).GITHUB_WEBHOOK_SECRET);
    const key = await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
    if (!hex || !await crypto.subtle.verify("HMAC", key, Uint8Array.fromHex(hex), bytes)) {
      return fail("UNAUTHENTICATED", "WEBHOOK_NOT_VERIFIED", "The signature does not match the body");
    }
    const { ref } = await request.json();
    return Response.json({ ref });
  },
});

export const github = defineModule({ name: "github", settings: GitHubSettings, handlers: [push] });
