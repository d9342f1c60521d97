import { anyone, authenticated, defineApp, defineModule, route } from "@tenon/core";

const put = route("PUT", "/files/{name}", {
  access: anyone,
  async handle(request, { params }) {
    const { length } = await request.bytes();
    return new Response(`${params.name} ${request.headers.get("x-note")} ${length}`, { status: 201 });
  },
});
const get = route("GET", "/files/{megabytes}", {
  access: anyone,
  handle: (_request, { params }) => new Response(new Uint8Array(Number(params.megabytes) << 20)),
});
const remove = route("DELETE", "/files/{name}", { access: authenticated, handle: () => new Response() });
const events = route("GET", "/events", {
  access: anyone,
  handle: () =>
    new Response(new ReadableStream({ start: (queue) => queue.enqueue("data: 1\n\n") }), {
      headers: { "content-type": "text/event-stream" },
    }),
});

export const routesApp = defineApp({
  modules: [defineModule({ name: "files", handlers: [put, get, remove, events] })],
  fallback: () => new Response("at the edge"),
});
