import assert from "node:assert/strict";
import { freeAddress } from "../split/topologies.ts";
import { until } from "../support/apps.ts";
import { authority } from "../support/certificates.ts";
import { freshPlace } from "../support/places.ts";
import { spawn } from "../support/processes.ts";
import { startGateway } from "./start-gateway.ts";
import { folderWith } from "./tenon.ts";

/** Only what this test needs, under the names and numbers that etcd has on the wire. */
const CONTRACT = `syntax = "proto3";
package etcdserverpb;
service KV {
  rpc Range(Lookup) returns (Found) { option idempotency_level = NO_SIDE_EFFECTS; }
  rpc Put(Entry) returns (Stored);
}
service Auth { rpc Authenticate(Login) returns (Session); }
service Watch { rpc Watch(stream Wish) returns (stream News); }
message Stamp { int64 revision = 3; }
message Pair { bytes key = 1; bytes value = 5; }
message Lookup { bytes key = 1; }
message Found { Stamp header = 1; repeated Pair kvs = 2; }
message Entry { bytes key = 1; bytes value = 2; }
message Stored { Stamp header = 1; }
message Login { string name = 1; string password = 2; }
message Session { Stamp header = 1; string token = 2; }
message Since { bytes key = 1; int64 start_revision = 3; }
message Wish { Since create_request = 1; }
message Change { Pair kv = 2; }
message News { Stamp header = 1; int64 watch_id = 2; bool created = 3; repeated Change events = 11; }
`;

const isInstalled = (program, flag) => Promise.try(() => spawn(program, [flag]).ended).then(() => true, () => false);
const runs = Deno.env.has("TENON_TEST_REQUIRE_SERVERS") ||
  (await isInstalled("etcd", "--version") && await isInstalled("etcdctl", "version") &&
    await isInstalled("openssl", "version"));
const name = "tenon gateway before etcd, with authentication and client certificates";

const startEtcdctl = (...args) => spawn("etcdctl", args, { env: { ETCDCTL_API: "3" } });

async function etcdctl(...args) {
  const process = startEtcdctl(...args);
  return { ok: (await process.ended).success, text: process.stdout + process.stderr };
}

Deno.test(runs ? name : `${name} (needs etcd, etcdctl and openssl)`, { ignore: !runs }, async (t) => {
  await using folder = await folderWith({ "protos/etcd.proto": CONTRACT });
  const { ca, issue } = await authority(folder.path);
  const [own, client] = await Promise.all([issue(), issue({ usage: "clientAuth" })]);
  const { http: peer, grpc } = freeAddress();
  const url = grpc.replace("grpc", "https");
  await using etcd = spawn("etcd", [
    ...["--data-dir", `${folder.path}/data`, "--bcrypt-cost", "4", "--initial-cluster", `default=${peer}`],
    ...["--listen-client-urls", url, "--advertise-client-urls", url],
    ...["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer],
    ...["--cert-file", own.cert, "--key-file", own.key, "--trusted-ca-file", ca, "--client-cert-auth"],
  ]);
  const direct = ["--endpoints", url, "--cacert", ca, "--cert", client.cert, "--key", client.key];
  await until(async () => etcd.status || (await etcdctl(...direct, "endpoint", "health")).ok, "etcd to start");
  for (const step of ["user add root:secret", "user grant-role root root", "user add guest:secret", "auth enable"]) {
    const { ok, text } = await etcdctl(...direct, ...step.split(" "));
    assert.ok(ok, text + etcd.stderr);
  }

  await using place = await freshPlace("none");
  await using gateway = await startGateway(place, [
    ...["--proto", `${folder.path}/protos`, "--upstream", url.replace("https", "grpcs"), "--access", "public"],
    ...["--ca", ca, "--cert", client.cert, "--key", client.key],
    ...["--forward-header", "token", "--forward-header", "authorization"],
  ]);
  const through = (user) => ["--endpoints", gateway.grpc, ...user ? ["--user", user] : []];

  await t.step("etcdctl signs in, writes, reads and watches", async () => {
    assert.deepEqual(await etcdctl(...through("root:secret"), "put", "lamp", "on"), { ok: true, text: "OK\n" });
    assert.equal((await etcdctl(...through("root:secret"), "get", "lamp")).text, "lamp\non\n");
    await using watch = startEtcdctl(...through("root:secret"), "watch", "--rev", "1", "lamp");
    await etcdctl(...direct, "--user", "root:secret", "put", "lamp", "off");
    await until(() => watch.stdout.includes("off") || watch.status, "the change");
    assert.equal(watch.stdout, "PUT\nlamp\non\nPUT\nlamp\noff\n");
  });

  await t.step("etcdctl is refused as etcd refuses it", async () => {
    for (const user of [undefined, "guest:secret", "root:wrong"]) {
      const { ok, text } = await etcdctl(...through(user), "get", "lamp");
      assert.ok(!ok);
      assert.match(text, user === "root:wrong" ? /authentication failed/ : /etcdserver: permission denied/);
    }
  });

  await t.step("GraphQL passes etcd's token under either name", async () => {
    const { data } = await gateway.graphql(
      'mutation { authenticate(input: { name: "root", password: "secret" }) { token } }',
    );
    const read = (headers) => gateway.graphql(`{ range(key: "${btoa("door")}") { kvs { value } } }`, headers);
    for (const name of ["Token", "Authorization"]) {
      const headers = { [name]: data.authenticate.token };
      const put = `mutation { put(input: { key: "${btoa("door")}", value: "${btoa(name)}" }) { header { revision } } }`;
      assert.equal((await gateway.graphql(put, headers)).errors, undefined);
      assert.deepEqual(await read(headers), { data: { range: { kvs: [{ value: btoa(name) }] } } });
    }
    assert.equal((await read()).errors[0].extensions.code, "PERMISSION_DENIED");
    assert.match((await read({ authorization: "made.1" })).errors[0].message, /etcdserver: invalid auth token/);
  });
});
