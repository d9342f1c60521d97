import { createClient } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { createClient as createSocketClient } from "graphql-ws";
import assert from "node:assert/strict";
import { Library } from "../../gen/library/v1/library_pb.ts";
import { until } from "../../support/apps.ts";
import { startLibrary } from "../../support/library-server.ts";
import { ROOT } from "../../support/places.ts";
import { spawn } from "../../support/processes.ts";
import { folderWith } from "../tenon.ts";
import { post, startGateway } from "./fleet.ts";

const fileFor = (url, methods = "{}") =>
  `upstreams:\n  library:\n    url: ${url}\n    reflect: true\n    defaults: { access: public }\n    methods: ${methods}\n`;

/** Counts the connections to a port. */
function front(port) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const state = { url: `grpc://127.0.0.1:${listener.addr.port}`, open: 0, [Symbol.dispose]: () => listener.close() };
  (async () => {
    for await (const near of listener) {
      const far = await Deno.connect({ hostname: "127.0.0.1", port });
      for (const end of [near, far]) end.setNoDelay(true);
      state.open++;
      Promise.allSettled([near.readable.pipeTo(far.writable), far.readable.pipeTo(near.writable)]).then(() =>
        state.open--
      );
    }
  })();
  return state;
}

Deno.test({ name: "SIGHUP loads a gateway's file again", ignore: Deno.build.os === "windows" }, async ({ step }) => {
  using first = await startLibrary({ reflection: true });
  using second = await startLibrary({ reflection: true });
  second.books[0].title = "Moved";
  using counted = front(first.port);
  await using folder = await folderWith({ "gateway.yaml": fileFor(counted.url) });
  await using gateway = await startGateway(folder, { TENON_SHUTDOWN_TIMEOUT: "3s" });
  const [, pid] = await until(() => /SIGHUP.*pid\D+(\d+)/.exec(gateway.stdout));
  const outcomes = () => gateway.stdout.match(/Reloaded|The reload failed/g) ?? [];
  const reload = async (text) => {
    const before = outcomes().length;
    await Deno.writeTextFile(`${folder.path}/gateway.yaml`, text);
    Deno.kill(Number(pid), "SIGHUP");
    return await until(() => outcomes()[before]);
  };
  const sessionManager = new Http2SessionManager(gateway.grpc);
  using _sessions = { [Symbol.dispose]: () => sessionManager.abort() };
  const grpc = createClient(Library, createGrpcTransport({ baseUrl: gateway.grpc, sessionManager }));
  const title = async () => (await grpc.getBook({ id: "b0" })).title;
  const inConsole = (path) => post(`${gateway.http}/_tenon/api/${path}`, {});

  await step("50 times under load, and loses no call and keeps no connection", async () => {
    let loading = true;
    const answers = [];
    const callers = [
      () => grpc.addBook({ book: { id: "n" } }).then(({ id }) => id, String),
      () => post(`${gateway.http}/library.v1.Library/AddBook`, { book: { id: "n" } }).then((book) => book.id ?? book),
      () =>
        gateway.graphql('mutation { addBook(input: { book: { id: "n" } }) { id } }').then((all) =>
          all.data?.addBook?.id ?? all
        ),
    ].flatMap((call) => [call, call]).map(async (call) => {
      while (loading) answers.push(await call());
    });
    try {
      for (let count = 1; count <= 50; count++) {
        assert.equal(await reload(fileFor(counted.url, `{ AddBook: { timeout: ${count + 20}s } }`)), "Reloaded");
      }
    } finally {
      loading = false;
      await Promise.all(callers);
    }
    assert.deepEqual([...new Set(answers)], ["n"]);
    assert.equal(first.books.length, 5 + answers.length);
    await until(() => counted.open <= 1);
  });

  await step("for connections that are open, and the console, while a slow request ends on the old file", async () => {
    const slow = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(gateway.http).port) });
    const send = (text) => slow.write(new TextEncoder().encode(text));
    const headers = "host: localhost\r\nconnection: close\r\ncontent-type: application/json\r\ncontent-length: 11";
    await send(`POST /library.v1.Library/GetBook HTTP/1.1\r\n${headers}\r\n\r\n{"id":`);
    assert.equal(await title(), "Book 0");
    await reload(fileFor(second.url, "{ AddBook: false, GetBook: { cache: { ttl: 1h } } }"));
    assert.equal(await title(), "Moved");
    assert.doesNotMatch(JSON.stringify((await inConsole("application")).operations), /AddBook/);
    assert.match(JSON.stringify(await inConsole("requests/list")), /AddBook/);
    await send('"b0"}');
    assert.match(await new Response(slow.readable).text(), /^HTTP\/1.1 200[^]*Book 0/);
    await until(() => counted.open === 0);
  });

  await step("but not a bad one, nor one whose reflection does not answer", async () => {
    for (const text of [fileFor(first.url, "{ GetBok: {} }"), fileFor("grpc://127.0.0.1:1"), "upstreams: ["]) {
      assert.equal(await reload(text), "The reload failed");
      assert.equal(await title(), "Moved");
    }
    assert.match(gateway.stdout, /gateway\.yaml:6: .*GetBok.*Did you mean/);
  });

  await step("and keeps the counts of rate limits, but no cached answers", async () => {
    const text = fileFor(
      first.url,
      "{ GetBook: { cache: { ttl: 1h }, rateLimit: { limit: 1, per: 1h, by: address } } }",
    );
    await reload(text);
    assert.equal(await title(), "Book 0");
    await reload(text);
    await assert.rejects(title(), /Too many requests/);
  });

  await step("and ends streams and WebSockets so that their clients try again", async () => {
    const stream = grpc.watchBooks({})[Symbol.asyncIterator]();
    await stream.next();
    const socket = createSocketClient({
      url: `${gateway.http.replace("http", "ws")}/graphql`,
      retryAttempts: 0,
      lazy: false,
      onNonLazyError() {},
    });
    const closed = new Promise((resolve) => socket.on("closed", resolve));
    await new Promise((resolve) => socket.on("connected", resolve));
    await reload(fileFor(second.url));
    await assert.rejects(stream.next(), /\[unavailable\].*Connect again/);
    assert.equal((await closed).code, 1001);
    await until(() => first.streams === 0);
  });

  await step("once more after signals that overlap, and still stops", async () => {
    for (let count = 0; count < 20; count++) Deno.kill(Number(pid), "SIGHUP");
    await Deno.writeTextFile(`${folder.path}/next.yaml`, fileFor(first.url));
    await Deno.rename(`${folder.path}/next.yaml`, `${folder.path}/gateway.yaml`);
    Deno.kill(Number(pid), "SIGHUP");
    await until(async () => await title() === "Book 0");
    Deno.kill(Number(pid), "SIGHUP");
    assert.equal((await gateway.kill("SIGTERM")).code, 0);
    assert.doesNotMatch(gateway.stdout + gateway.stderr, /nothing (awaited|caught)|Stopping/);
  });
});

Deno.test({ name: "the tenon program passes SIGHUP on, and lives", ignore: Deno.build.os === "windows" }, async () => {
  await using folder = await folderWith({
    "bin/tenon.mjs": await Deno.readTextFile(`${ROOT}bin/tenon.mjs`),
    "package.json": await Deno.readTextFile(`${ROOT}package.json`),
    "lib/cli/main.js": `Deno.addSignalListener("SIGHUP", () => Deno.exit(7));
      console.log("ready");
      setTimeout(() => {}, 30_000);`,
  });
  const args = ["run", "-A", "--no-config", "--node-modules-dir=manual", "bin/tenon.mjs"];
  await using program = spawn(Deno.execPath(), args, { cwd: folder.path });
  await until(() => program.stdout || program.status);
  assert.equal((await program.kill("SIGHUP")).code, 7, program.stderr);
});
