import { isLoopback } from "../gateway/identity/client-address.ts";
import * as v from "valibot";
import { pathOf } from "../gateway/intake/router.ts";
import type { Runtime } from "../host/composition/runtime.ts";
import type { Addresses } from "../host/listeners/listeners.ts";
import { INSTANCE_HEADER, noteRunningServer } from "../host/listeners/running-server.ts";
import type { DevelopmentConsole } from "../host/serve.ts";
import { type ApiMethod, createApi } from "./api.ts";
import { asset } from "./assets.ts";
import { refusalOf } from "./guard.ts";
import { Latencies } from "./latencies.ts";
import { recordingTracer } from "./recording-tracer.ts";
import { RequestBuffer } from "./request-buffer.ts";

const ROOT = "/_tenon";
const API = `${ROOT}/api/`;
const MAX_BODY_BYTES = 16_384;
const REST_PAGE = `${ROOT}/rest`;
const SAME_ORIGIN = "default-src 'none'; script-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; " +
  "frame-ancestors 'none'";
/** RapiDoc writes markup and styles, and shows an answer that is a picture. It still runs no script but its file. */
const REST_POLICY = `${SAME_ORIGIN}; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; media-src blob:`;
const HEADERS = {
  "content-security-policy": `${SAME_ORIGIN}; style-src 'self'; img-src 'self'; require-trusted-types-for 'script'`,
  "cross-origin-resource-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

/** The development console of one application: a tracer that records, and a page that shows. */
export function createConsole(): DevelopmentConsole {
  const recording = { requests: new RequestBuffer(), latencies: new Latencies() };
  let latest: { runtime: Omit<Runtime, "fetch">; instance: string };
  let addresses: Addresses | undefined;

  return {
    tracer: (inner) => recordingTracer(recording, inner),

    fetch(runtime) {
      // New for each application that is loaded, which tells an open page to draw it anew.
      const instance = crypto.randomUUID();
      latest = { runtime, instance };
      const api = createApi(runtime, recording, () => addresses);
      const route = async (request: Request, path: string): Promise<Response> => {
        if ((request.headers.get(INSTANCE_HEADER) ?? instance) !== instance) {
          return plain(409, "This request is for a server that has stopped.");
        }
        const method = path.startsWith(API) ? api.get(path.slice(API.length)) : undefined;
        if (method) return await callApi(method, request);
        if (path === REST_PAGE && runtime.plan.rest.length === 0) {
          return plain(404, "The application has no REST. Give an operation the option http.");
        }
        const name = path === REST_PAGE ? "rest.html" : path.slice(ROOT.length + 1) || "index.html";
        const file = request.method === "GET" ? await asset(name) : undefined;
        return file ?? plain(404, "The console has no such page.");
      };
      return async (request, info) => {
        const path = pathOf(request.url);
        if (path !== ROOT && !path.startsWith(`${ROOT}/`)) return await runtime.gateway.fetch(request, info);
        const refusal = refusalOf(request, info, path === ROOT || path === REST_PAGE);
        if (refusal) return plain(403, refusal);
        const response = await route(request, path).catch((error) => {
          runtime.mediator.log.error("The console failed", { path, error });
          return plain(500, error instanceof Error ? error.message : String(error));
        });
        for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
        if (path === REST_PAGE) response.headers.set("content-security-policy", REST_POLICY);
        response.headers.set(INSTANCE_HEADER, instance);
        return response;
      };
    },

    async listening(listened) {
      const { runtime, instance } = latest;
      addresses = { http: overLoopback(listened.http), grpc: overLoopback(listened.grpc) };
      if (!isLoopback(new URL(addresses.http).hostname)) return undefined;
      if (runtime.storage.databases.some(({ url }) => url === undefined)) {
        const eventAdmin = `${addresses.http}${API}events`;
        await noteRunningServer(runtime.plan.settings.TENON_DATA_DIR, { eventAdmin, instance });
      }
      return `${addresses.http}${ROOT}`;
    },
  };
}

async function callApi(method: ApiMethod, request: Request): Promise<Response> {
  // Neither a link nor a form can send this, even from a browser that names no origin.
  if (request.method !== "POST") return plain(405, "Use POST.");
  if (!/^application\/json\s*(;|$)/i.test(request.headers.get("content-type") ?? "")) return plain(415, "Send JSON.");
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    if ((size += chunk.length) > MAX_BODY_BYTES) return plain(413, `Send at most ${MAX_BODY_BYTES} bytes.`);
    chunks.push(chunk);
  }
  const input = await new Response(new Blob(chunks)).json().catch(() => undefined);
  if (input === undefined) return plain(400, "The body is not JSON.");
  try {
    return Response.json(await method(input) ?? null);
  } catch (error) {
    if (v.isValiError(error)) return plain(400, v.summarize(error.issues));
    throw error;
  }
}

/** A listener on every interface is on loopback too. */
function overLoopback(url: string): string {
  return url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:");
}

function plain(status: number, text: string): Response {
  return new Response(text, { status, headers: { "content-type": "text/plain; charset=utf-8" } });
}
