// The library on two real servers, and an application before it.
import { anyone, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { Library } from "../gen/library/v1/library_pb.ts";
import { startApp, until, valueOf } from "../support/apps.ts";
import { startGrpcio } from "../support/grpcio.ts";
import { spawn } from "../support/processes.ts";

export const { addBook, getBook, importBooks, listBooks, watchBooks } = Library.method;

/** Commands take 20 ms, and `ListBooks` tells which have run. */
const PYTHON = `
ran = []
def AddBook(request, context):
    ran.append(request.book.id)
    time.sleep(0.02)
    return request.book
def ImportBooks(books, context):
    ran.append(next(books).id)
    count = 1 + sum(1 for _ in books)
    time.sleep(0.02)
    return {"count": count}
def WatchBooks(request, context):
    for index in range(request.count):
        yield {"id": str(index), "title": "x" * 1000}
        time.sleep(0.002)
def ListBooks(request, context):
    return {"books": [{"id": id} for id in ran]}
`;

export const onGrpcio = (options = {}) => startGrpcio(Library, PYTHON, { options });

export async function onGrpcJs(options = {}) {
  const server = spawn("node", ["tests/upstreams/grpc-js-server.mjs", JSON.stringify(options)]);
  const port = () => /^port (\d+)\n/.exec(server.stdout)?.[1];
  await until(() => port() || server.status, "grpc-js to start");
  assert.ok(port(), server.stderr);
  return Object.assign(server, { url: `grpc://127.0.0.1:${port()}` });
}

export const callerOf = (url, { env, ...defaults } = {}) =>
  startApp({ modules: [upstream(Library, { name: "library", url, defaults: { access: anyone, ...defaults } })] }, {
    env,
  });

export const outcome = ({ failure }) => failure ? `${failure.code} ${failure.reason}` : "OK";

/** Makes `total` calls, several at a time, and counts each outcome. */
export async function tally(total, call, callers = 8) {
  const counts = {};
  let next = 0;
  await Promise.all(Array.from({ length: callers }, async () => {
    while (next < total) {
      const key = outcome(await call(String(next++)));
      counts[key] = (counts[key] ?? 0) + 1;
    }
  }));
  return counts;
}

/** How many commands the server has run, and how many different ones. */
export async function runsOf(app) {
  const { books } = valueOf(await app.call(listBooks, {}));
  return [books.length, new Set(books.map(({ id }) => id)).size];
}
