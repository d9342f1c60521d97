import { create, createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { createClient } from "@connectrpc/connect";
import { createAsyncIterable, createWritableIterable } from "@connectrpc/connect/protocol";
import assert from "node:assert/strict";
import {
  Health,
  HealthCheckResponse_ServingStatus as Status,
} from "../../../../src/gateway/rpc/standard/gen/grpc/health/v1/health_pb.ts";
import { ServerReflection } from "../../../../src/gateway/rpc/standard/gen/grpc/reflection/v1/reflection_pb.ts";
import { ServerReflection as OlderReflection } from "../../../../src/gateway/rpc/standard/gen/grpc/reflection/v1alpha/reflection_pb.ts";
import { until } from "../../../support/apps.ts";
import { failureOf, serveApp } from "../../../support/clients.ts";
import { alpha } from "../../../support/probe.ts";
import { freshDatabase, testWith } from "../../../support/servers.ts";

async function reflect(app, service, kind, value) {
  const requests = createAsyncIterable([{ messageRequest: { case: kind, value } }]);
  const [response] = await Array.fromAsync(
    createClient(service, app.transports["gRPC"]).serverReflectionInfo(requests),
  );
  return response.messageResponse.value;
}

async function page(app, path) {
  const response = await app.fetch(new Request(app.http + path, { headers: { accept: "text/html" } }));
  return { status: response.status, text: await response.text() };
}

Deno.test("reflection, health and the probes in development", async (t) => {
  await using app = await serveApp({ modules: [alpha()] }, { env: { TENON_SHUTDOWN_TIMEOUT: "10s" } });

  for (const service of [ServerReflection, OlderReflection]) {
    await t.step(`${service.typeName} describes each service that it lists, with all its imports`, async () => {
      const names = (await reflect(app, service, "listServices", "")).service.map(({ name }) => name);
      assert.deepEqual(names, [
        "probe.v1.AlphaService",
        Health.typeName,
        ServerReflection.typeName,
        OlderReflection.typeName,
      ]);
      for (const name of [...names, "google.rpc.RetryInfo"]) {
        const { fileDescriptorProto } = await reflect(app, service, "fileContainingSymbol", name);
        const file = fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes)).reverse();
        assert.ok(createFileRegistry(create(FileDescriptorSetSchema, { file })).get(name), name);
      }
    });
  }

  await t.step("reflection finds methods, fields and files, and says when it cannot", async () => {
    const found = async (kind, value) => (await reflect(app, ServerReflection, kind, value)).errorCode ?? "found";
    assert.equal(await found("fileContainingSymbol", "probe.v1.AlphaService.Read"), "found");
    assert.equal(await found("fileContainingSymbol", "probe.v1.Request.text"), "found");
    assert.equal(await found("fileContainingSymbol", "grpc.health.v1.HealthCheckResponse.SERVING"), "found");
    assert.equal(await found("fileContainingSymbol", `${ServerReflection.typeName}Request.message_request`), "found");
    assert.equal(await found("fileByFilename", "probe/v1/probe.proto"), "found");
    assert.equal(await found("allExtensionNumbersOfType", "probe.v1.Request"), "found");
    assert.equal(await found("fileContainingSymbol", "probe.v1.AlphaService.Nothing"), 5);
    assert.equal(await found("fileByFilename", "nothing.proto"), 5);
    assert.equal(await found("fileContainingExtension", { containingType: "probe.v1.Request", extensionNumber: 9 }), 5);
    assert.equal(await found(undefined), 3);
  });

  await t.step("grpc.health.v1 knows the server and its services, and ignores tokens", async () => {
    const check = (service) =>
      app.clients["grpc-js"](Health.method.check, { service }, { headers: { authorization: "Bearer x" } });
    for (const name of ["", "probe.v1.AlphaService", Health.typeName]) {
      assert.deepEqual((await check(name)).value, { status: "SERVING" });
    }
    assert.equal((await check("no.Such")).code, "NOT_FOUND");
  });

  await t.step("the probes pass, and GraphiQL is on", async () => {
    for (const probe of ["live", "ready", "startup/"]) {
      assert.deepEqual(await page(app, `/health/${probe}`), { status: 200, text: '{"status":"ok"}' });
    }
    assert.match((await page(app, "/graphql")).text, /GraphiQL/i);
  });

  await t.step(
    "stopping fails readiness, tells watchers, and does not wait for an idle reflection stream",
    async () => {
      const watch = createClient(Health, app.transports["gRPC"]).watch({})[Symbol.asyncIterator]();
      assert.equal((await watch.next()).value.status, Status.SERVING);
      const requests = createWritableIterable();
      const idle = createClient(ServerReflection, app.transports["gRPC"]).serverReflectionInfo(requests)
        [Symbol.asyncIterator]();
      await Promise.all([idle.next(), requests.write({})]);

      const stopped = app.stop();
      assert.equal((await watch.next()).value.status, Status.NOT_SERVING);
      assert.ok((await watch.next()).done);
      assert.equal((await page(app, "/health/ready")).status, 503);
      assert.equal((await page(app, "/health/live")).status, 200);
      await idle.next().catch(() => {});
      await stopped;
      assert.deepEqual(app.logs.filter(({ level }) => level === "warn"), []);
    },
  );
});

Deno.test("production has health, but neither reflection nor GraphiQL", async () => {
  const env = { TENON_ENV: "production", JWT_SECRET: crypto.randomUUID(), TENON_SERVICE_SECRET: crypto.randomUUID() };
  await using app = await serveApp({ modules: [alpha()] }, { env });
  for (const service of [ServerReflection, OlderReflection]) {
    assert.equal((await reflect(app, service, "listServices", "").catch(failureOf)).code, "UNIMPLEMENTED");
  }
  assert.doesNotMatch((await page(app, "/graphql")).text, /GraphiQL/i);
  assert.equal((await app.clients["gRPC"](Health.method.check)).value.status, "SERVING");
});

testWith(["DATABASE_URL"], "readiness follows the database, and liveness does not", async () => {
  await using app = await serveApp({ modules: [alpha({ tables: true })] }, { database: "postgres" });
  // A database cannot close itself to connections, so this is done from another.
  await using outside = await freshDatabase();
  const name = new URL(app.place.env.DATABASE_URL).pathname.slice(1);
  const health = async () => (await app.clients["gRPC"](Health.method.check)).value.status;

  await outside.sql.unsafe(`alter database ${name} allow_connections false`);
  await outside.sql`select pg_terminate_backend(pid) from pg_stat_activity where datname = ${name}`;
  await until(async () => await health() === "NOT_SERVING");
  assert.deepEqual(await page(app, "/health/ready"), {
    status: 503,
    text: '{"status":"unavailable","checks":{"database":"down"}}',
  });
  assert.equal((await page(app, "/health/live")).status, 200);

  await outside.sql.unsafe(`alter database ${name} allow_connections true`);
  await until(async () => await health() === "SERVING");
});
