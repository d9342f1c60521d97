// Clients that send and show exactly what is on the wire.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { startApp } from "../support/apps.ts";
import { codeName } from "../support/clients.ts";

/**
 * The application with the direct paths on and off. Each has `web` (HTTP/1.1 on `PORT`) and `native` (HTTP/2 on
 * `GRPC_PORT`), which take `(path, headers, pieces)`. `headers.method` is the method, and each piece is one write.
 */
export async function serveBothWays(application, env) {
  await using cleanup = new AsyncDisposableStack();
  const servers = [];
  for (const TENON_DIRECT_PATHS of ["true", "false"]) {
    const app = cleanup.use(await startApp(application, { env: { TENON_DIRECT_PATHS, ...env } }));
    const addresses = await app.listen();
    const session = cleanup.adopt(http2.connect(addresses.grpc), (session) => session.destroy());
    await once(session, "connect");
    servers.push({ ...app, ...addresses, web: overHttp1(addresses.http), native: overHttp2(session) });
  }
  const owned = cleanup.move();
  return Object.assign(servers, { [Symbol.asyncDispose]: () => owned.disposeAsync() });
}

const given = (headers) => Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined));

async function write(stream, pieces) {
  for (const piece of pieces.slice(0, -1)) await new Promise((resolve) => stream.write(Buffer.from(piece), resolve));
  if (!stream.destroyed && !stream.writableEnded) {
    stream.end(pieces.length > 0 ? Buffer.from(pieces.at(-1)) : undefined);
  }
}

function overHttp1(base) {
  return async (path, { method = "POST", ...headers }, pieces = []) => {
    const request = http.request(base + path, { method, headers: given(headers), agent: false });
    write(request, pieces);
    const [response] = await once(request, "response");
    request.on("error", () => {});
    const body = Buffer.concat(await Array.fromAsync(response));
    return { status: response.statusCode, headers: response.headers, body };
  };
}

export function overHttp2(session) {
  return (path, { method = "POST", ...headers }, pieces = []) =>
    new Promise((resolve) => {
      const stream = session.request({ ":method": method, ":path": path, ...given(headers) });
      const answer = { headers: {} };
      const chunks = [];
      stream.on("response", (headers) => Object.assign(answer, { status: headers[":status"], headers }))
        .on("trailers", (trailers) => answer.trailers = trailers)
        .on("data", (chunk) => chunks.push(chunk))
        .on("error", () => {})
        .on("close", () => resolve({ ...answer, body: Buffer.concat(chunks) }));
      write(stream, pieces);
    });
}

/** The messages of a framed answer, and its code and message, wherever its protocol puts them. */
export function unframe({ status, headers, trailers, body }) {
  const messages = [];
  let end = trailers ?? headers;
  for (let at = 0; status === 200 && at < body.length; at += 5 + body.readUInt32BE(at + 1)) {
    const data = body.subarray(at + 5, at + 5 + body.readUInt32BE(at + 1));
    if (body[at] === 2) {
      const { code = "ok", message } = JSON.parse(data).error ?? {};
      return { messages, code: code.toUpperCase(), message };
    }
    if (body[at] === 0x80) end = Object.fromEntries(String(data).split("\r\n").map((line) => line.split(": ")));
    else messages.push({ compressed: body[at] === 1, data });
  }
  const code = codeName(end["grpc-status"]) ?? `HTTP ${status}`;
  return { messages, code, message: decodeURIComponent(end["grpc-message"] ?? ""), end };
}
