// The library on grpc-js, for Node. Its argument is the channel's options, in JSON. It behaves as PYTHON in rig.ts does.
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import process from "node:process";

const definition = loadSync("library/v1/library.proto", { includeDirs: ["tests/proto"], defaults: true });
const ran = [];
const server = new grpc.Server(JSON.parse(process.argv[2]));
server.addService(definition["library.v1.Library"], {
  addBook({ request: { book } }, done) {
    ran.push(book.id);
    setTimeout(done, 20, null, book);
  },
  importBooks(call, done) {
    let count = 0;
    call.on("data", ({ id }) => count++ || ran.push(id)).on("end", () => setTimeout(done, 20, null, { count }));
  },
  async watchBooks(call) {
    for (let index = 0; index < call.request.count; index++) {
      call.write({ id: String(index), title: "x".repeat(1000) });
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    call.end();
  },
  listBooks: (_call, done) => done(null, { books: ran.map((id) => ({ id })) }),
});
server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_error, port) => console.log("port", port));
process.on("SIGTERM", () => server.tryShutdown(() => process.exit()));
