import { anyone, behavior, command, ok, query } from "@tenon/core";
import { BetaService } from "../gen/probe/v1/probe_pb.ts";

export const greet = query(BetaService.method.look, {
  access: anyone,
  graphql: true,
  cache: { ttl: "1m", shared: true },
  handle(_request, { headers, responseHeaders }) {
    const language = headers.get("accept-language")?.startsWith("fr") ? "fr" : "en";
    responseHeaders.set("content-language", language);
    return ok({ text: language === "fr" ? "Bonjour" : "Hello" });
  },
});

export const chooseTheme = command(BetaService.method.change, {
  access: anyone,
  graphql: true,
  handle({ text }, { cookies }) {
    const before = cookies.get("theme") ?? "light";
    if (text === "light") cookies.delete("theme");
    else cookies.set("theme", text, { maxAge: "365d" });
    return ok({ text: before });
  },
});

export const timing = behavior({
  name: "timing",
  async handle(_request, { responseTrailers }, next) {
    const start = performance.now();
    const result = await next();
    responseTrailers.set("server-timing", `app;dur=${Math.round(performance.now() - start)}`);
    return result;
  },
});
