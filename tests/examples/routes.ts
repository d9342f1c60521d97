import { anyone, authenticated, defineApp, defineModule, dependency, fail, route } from "@tenon/core";
import { Hono } from "hono";
import * as v from "valibot";
import { AlphaService as Notes } from "../gen/probe/v1/probe_pb.ts";

/** Stands for an object store. */
export const Files = dependency("files", {
  create() {
    const kept = new Map<string, Blob>();
    return {
      put: async (name: string, body: ReadableStream | null) => void kept.set(name, await new Response(body).blob()),
      get: (name: string) => Promise.resolve(kept.get(name)?.stream()),
    };
  },
});

export const putFile = route("PUT", "/files/{name}", {
  access: authenticated,
  input: v.object({ name: v.pipe(v.string(), v.maxLength(100)) }),
  maxBodyBytes: 2 ** 30,
  timeout: "10m",
  async handle(request, { params, caller, use }) {
    await use(Files).put(`${caller.id}/${params.name}`, request.body);
    return new Response(null, { status: 204 });
  },
});

export const getFile = route("GET", "/files/{name}", {
  access: authenticated,
  async handle(_request, { params, caller, use }) {
    const stream = await use(Files).get(`${caller.id}/${params.name}`);
    if (!stream) return fail("NOT_FOUND", "FILE_NOT_FOUND", "No such file");
    return new Response(stream, { headers: { "content-type": "application/octet-stream" } });
  },
});

export const files = defineModule({ name: "files", handlers: [putFile, getFile] });

export const feed = route("GET", "/feed", {
  access: anyone,
  handle(_request, { call }) {
    async function* events() {
      for await (const note of call(Notes.method.watch, {})) {
        if (note.ok) yield `data: ${JSON.stringify(note.value.text)}\n\n`;
      }
    }
    const body = ReadableStream.from(events()).pipeThrough(new TextEncoderStream());
    return new Response(body, { headers: { "content-type": "text/event-stream" } });
  },
});

const site = new Hono().get("/", (c) => c.html("<h1>Files</h1>"));

export const application = defineApp({ modules: [files], fallback: site.fetch });
