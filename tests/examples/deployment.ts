import type { RunningApp } from "@tenon/core";
import { Hono } from "hono";
import { mount } from "hono/mount";

export function serveWithDeno(app: RunningApp, port: number): Deno.HttpServer<Deno.NetAddr> {
  return Deno.serve({ hostname: "127.0.0.1", port }, app.fetch);
}

export function mountInHono(app: RunningApp): Hono<{ Bindings: Deno.ServeHandlerInfo }> {
  const site = new Hono<{ Bindings: Deno.ServeHandlerInfo }>();
  site.get("/", (context) => context.text("Welcome"));
  site.all("/api/*", mount(app.fetch, { optionHandler: (context) => context.env }));
  return site;
}
