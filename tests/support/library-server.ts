import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { ROOT } from "./places.ts";

const definition = loadSync("library/v1/library.proto", {
  includeDirs: [`${ROOT}tests/proto`],
  longs: String,
  defaults: true,
});

/** The library service on a real grpc-js server. It records each call's metadata, and counts its open streams. */
export async function startLibrary({ port = 0, reflection = false, books = 5 } = {}) {
  const library = {
    books: Array.from(
      { length: books },
      (_, index) => ({ id: `b${index}`, title: `Book ${index}`, copiesSold: "9007199254740993" }),
    ),
    metadata: [],
    streams: 0,
  };
  const server = new grpc.Server();
  const unary = (handle) => (call, done) => {
    library.metadata.push(call.metadata.getMap());
    const answer = handle(call.request);
    if (answer) answer.code ? done(answer) : done(null, answer);
  };
  server.addService(definition["library.v1.Library"], {
    getBook: unary(({ id }) => {
      if (id === "stall") return undefined;
      if (id === "crash") return { code: grpc.status.UNKNOWN, details: "NullPointerException at Shelf.java:12" };
      return library.books.find((book) => book.id === id) ?? { code: grpc.status.NOT_FOUND, details: "No such book" };
    }),
    listBooks: unary(({ pageSize, pageToken }) => {
      const start = Number(pageToken.slice(1));
      const end = start + pageSize;
      const totalSize = library.books.length;
      return { books: library.books.slice(start, end), nextPageToken: end < totalSize ? `t${end}` : "", totalSize };
    }),
    addBook: unary(({ book }) => library.books[library.books.push(book) - 1]),
    watchBooks(call) {
      library.streams++;
      call.on("cancelled", () => library.streams--);
      for (const book of library.books.slice(0, call.request.count || 1)) call.write(book);
      if (call.request.count) call.end();
    },
    importBooks(call, done) {
      let count = 0;
      call.on("data", () => count++).on("end", () => done(null, { count }));
    },
  });
  if (reflection) new ReflectionService(definition).addToServer(server);
  library.port = await new Promise((resolve, reject) =>
    server.bindAsync(
      `127.0.0.1:${port}`,
      grpc.ServerCredentials.createInsecure(),
      (error, bound) => error ? reject(error) : resolve(bound),
    )
  );
  library.url = `grpc://127.0.0.1:${library.port}`;
  library[Symbol.dispose] = () => server.forceShutdown();
  return library;
}
