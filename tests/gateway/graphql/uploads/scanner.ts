// A module that keeps the requests that reach it, and ways to send it files.
import { anyone, command, defineModule, ok, query, stream } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Scanner } from "../../../gen/library/v1/covers_pb.ts";

export const { scan: Scan, scanSmall: ScanSmall, scanNothing: ScanNothing } = Scanner.method;
export const SMALL = 1000;

export function scanner(maxBytes, more = {}) {
  const received = [];
  const handle = (request) => ok({ number: received.push(request) });
  const taking = (maxBytes) => ({ access: anyone, graphql: { upload: { maxBytes } }, handle });
  const module = defineModule({
    name: "scanner",
    handlers: [
      command(Scan, taking(maxBytes)),
      command(ScanSmall, taking(SMALL)),
      command(ScanNothing, { access: anyone, graphql: true, handle }),
      query(Scanner.method.compare, taking(SMALL)),
      stream(Scanner.method.follow, { ...taking(SMALL), handle: (request) => ReadableStream.from([handle(request)]) }),
    ],
  });
  return { received, application: { modules: [module], ...more } };
}

export const queryOf = (field) => `mutation ($file: Bytes!) { ${field}(input: { data: $file }) { number } }`;
export const operationsOf = (field) => ({ query: queryOf(field), variables: { file: null } });
export const MAP = { 0: ["variables.file"] };

/** Bytes that hold every value, and no long run. */
export function bytesOf(length, seed = 0) {
  return new Uint8Array(length).map((_, at) => (Math.imul(at + seed, 2654435761) >>> 13));
}

export function form(operations, map, files) {
  const body = new FormData();
  body.append("operations", JSON.stringify(operations));
  body.append("map", JSON.stringify(map));
  for (const [name, content] of Object.entries(files)) body.append(name, new Blob([content]), "a.bin");
  return body;
}

export const single = (field, content) => form(operationsOf(field), MAP, { 0: content });

export const TYPE = { "content-type": "multipart/form-data; boundary=cut" };
export const END = "--cut--\r\n";
export const join = (...pieces) => Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
export const opening = (name, more = "") => `--cut\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n`;
export const part = (name, content, more) => join(opening(name, more), content, "\r\n");
export const head = (operations, map = MAP) =>
  join(part("operations", JSON.stringify(operations)), part("map", JSON.stringify(map)));

/** The answer, with `outcome` such as "200 OK" or "400 MALFORMED_REQUEST", and the first error's `message`. */
export async function send({ http }, body, headers = body instanceof FormData ? {} : TYPE, method = "POST") {
  const response = await fetch(`${http}/graphql`, { method, body, headers });
  const { data, errors: [error] = [] } = await response.json();
  const outcome = `${response.status} ${error ? error.extensions.reason ?? error.extensions.code : "OK"}`;
  return { data, outcome, message: error?.message, headers: response.headers };
}

/** Sends the start of a body and never its end. Disposing of it hangs up. */
export async function stall({ http }, start, length) {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(http).port) });
  const framing = length ? `content-length: ${length}` : "transfer-encoding: chunked";
  const bytes = join(
    `POST /graphql HTTP/1.1\r\nhost: a\r\ncontent-type: ${TYPE["content-type"]}\r\n${framing}\r\n\r\n`,
    length ? start : join(`${start.length.toString(16)}\r\n`, start, "\r\n"),
  );
  for (let sent = 0; sent < bytes.length;) sent += await socket.write(bytes.subarray(sent));
  return {
    async outcome() {
      let text = "";
      for (const buffer = Buffer.alloc(4096); !text.includes("}]}");) {
        text += buffer.toString("utf8", 0, await socket.read(buffer) ?? assert.fail(text));
      }
      return `${text.split(" ")[1]} ${/"(?:reason|code)":"(\w+)"(?!,"reason")/.exec(text)[1]}`;
    },
    [Symbol.dispose]: () => socket.close(),
  };
}
