// NATS as somebody else runs it: with logins, permissions, TLS and limits.
import { nkeys } from "@nats-io/transport-node";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dial } from "../../../../src/messaging/transports/nats/dial.ts";
import { until } from "../../../support/apps.ts";
import { authority, hasOpenssl } from "../../../support/certificates.ts";
import { startNatsServer, testWithNatsServer } from "../../../support/nats-server.ts";
import { ROOT, tempDir } from "../../../support/places.ts";
import { event } from "../contract.ts";
import { freshNats } from "./place.ts";
import { createWorld, sideBySide } from "./world.ts";

async function serve(cleanup, options) {
  const server = cleanup.use(await startNatsServer(options));
  const world = createWorld({ NATS_URL: server.url, NATS_PREFIX: "tenon" }, cleanup);
  return {
    ...world,
    as: (login) => ({ NATS_URL: server.url.replace("//", `//${login}@`) }),
    server,
    change: (options) => server.stop().then(() => server.start(options)),
    async works(transport) {
      const id = crypto.randomUUID();
      await transport.send([event(id)]);
      await until(() => world.inbox.has(id) && !transport.trouble(), "an event to arrive");
    },
  };
}

/** A JWT as NATS's tools sign it. */
function claim(signer, subject, nats) {
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const [iss, sub] = [signer.getPublicKey(), subject.getPublicKey()];
  const text = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${
    encode({ iss, sub, iat: 1, nats: { ...nats, version: 2 } })
  }`;
  return `${text}.${Buffer.from(signer.sign(Buffer.from(text))).toString("base64url")}`;
}

const CASES = {
  async "a password has escapes, and a wrong one is named but not shown"(cleanup) {
    const login = (password) => ({ config: `authorization { user: "zoë", password: "${password}" }` });
    const { open, as, works, change } = await serve(cleanup, login("pä@%:,/"));
    await works(await open({ ...as(`zo%C3%AB:${encodeURIComponent("pä@%:,/")}`) }));
    const wrong = await open(as("zo%C3%AB:hunter2"));
    await wrong.suffers("CREDENTIALS_REFUSED", /password.*NATS_URL/);
    assert.doesNotMatch(wrong.logs.join(), /hunter2/);
    await change(login("hunter2"));
    await works(wrong);
  },

  async "a token serves for several servers, of which one is down"(cleanup) {
    const { open, server, works } = await serve(cleanup, { config: 'authorization { token: "se/cret" }' });
    const gone = cleanup.use(await startNatsServer());
    await gone.stop();
    await works(await open({ NATS_URL: `nats://se%2Fcret@127.0.0.1:${gone.port}, ${server.url}` }));
  },

  async "JetStream is off, and then on"(cleanup) {
    const { open, works, change } = await serve(cleanup, { jetstream: false });
    const transport = await open();
    await transport.suffers("MISCONFIGURED", /JetStream is off/);
    await change({});
    await works(transport);
  },

  async "the manual's permissions are enough, and each one that is missing is named"(cleanup) {
    const manual = /publish: (\[[^]*?\])\s+subscribe: (\[.*\])/.exec(
      Deno.readTextFileSync(`${ROOT}docs/operations/nats.md`),
    );
    const denied = ["$JS.API.STREAM.CREATE.*", "tenon.events.>", "$JS.API.CONSUMER.MSG.NEXT.>", "$JS.ACK.>"];
    const users = [...denied, "nothing"].map((subject, index) =>
      `{ user: u${index}, password: p, permissions: { subscribe: ${manual[2]},
         publish: { allow: ${manual[1]}, deny: ["${subject}"] } } }`
    );
    const { open, as, works } = await serve(cleanup, { config: `authorization { users: [${users}] }` });
    for (const [index, subject] of denied.entries()) {
      const transport = await open(as(`u${index}:p`));
      await until(() => transport.publish([event(index)]).then(() => true, transport.trouble));
      await transport.suffers("CREDENTIALS_REFUSED", new RegExp(RegExp.escape(subject.slice(0, -1))));
      await transport.close();
    }
    const transport = await open(as("u4:p"));
    await works(transport);
    const { manager } = cleanup.use(await freshNats(as("u4:p").NATS_URL));
    await until(async () => (await manager.streams.info("tenon_events")).state.messages === 0);
  },

  async "a hosted account takes a creds file, demands a size, and has a limit"(cleanup) {
    const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
    const user = nkeys.createUser();
    const free = { subs: -1, data: -1, payload: -1 };
    const limits = { ...free, conn: -1, disk_storage: 3 << 20, streams: -1, consumer: -1, max_bytes_required: true };
    const { path } = cleanup.use(await tempDir());
    const NATS_CREDS = `${path}/user.creds`;
    const block = (name, text) => `-----BEGIN ${name}-----\r\n${text}\r\n------END ${name}------`;
    const jwt = block("NATS USER JWT", claim(account, user, { type: "user", ...free }));
    await Deno.writeTextFile(NATS_CREDS, `${jwt}\r\n${block("USER NKEY SEED", Buffer.from(user.getSeed()))}`);
    const { open, works } = await serve(cleanup, {
      config: `operator: "${claim(operator, operator, { type: "operator" })}"
        system_account: ${system.getPublicKey()}
        resolver: MEMORY
        resolver_preload: {
          ${system.getPublicKey()}: "${claim(operator, system, { type: "account" })}"
          ${account.getPublicKey()}: "${claim(operator, account, { type: "account", limits })}"
        }`,
    });
    for (
      const [settings, trouble, pattern] of [
        [{}, "CREDENTIALS_REFUSED", /NATS_CREDS/],
        [{ NATS_CREDS }, "MISCONFIGURED", /Set NATS_MAX_BYTES/],
        [{ NATS_CREDS, NATS_MAX_BYTES: 4 << 20 }, "FULL", /Creating the stream tenon_events/],
        [{ NATS_CREDS, NATS_MAX_BYTES: 1 << 20, NATS_REPLICAS: 3 }, "MISCONFIGURED", /NATS_REPLICAS/],
      ]
    ) {
      const transport = await open(settings);
      await transport.suffers(trouble, pattern);
      await transport.close();
    }
    await works(await open({ NATS_CREDS, NATS_MAX_BYTES: 1 << 20 }));
  },

  async "an account at its limit keeps the events in order until there is room"(cleanup) {
    const config = "accounts { A { jetstream { max_file: 100KB }, users: [{ user: u, password: p }] } }";
    const { open, as, got, ids } = await serve(cleanup, { config });
    const publisher = await open({ ...as("u:p"), hosts: false });
    const batch = [60_000, 60_000, 1].map((bytes, id) => ({ ...event(id), payload: new Uint8Array(bytes) }));
    await assert.rejects(publisher.publish(batch));
    await publisher.suffers("FULL", /account/);
    await open(as("u:p"));
    await publisher.send(batch);
    await got(3);
    assert.deepEqual(ids(), ["0", "1", "2"]);
  },

  async "events outlast a killed server, which gets one line each way"(cleanup) {
    const { open, server, got } = await serve(cleanup);
    const publisher = await open({ hosts: false });
    await publisher.send([event(1)]);
    await server.stop("SIGKILL");
    await publisher.suffers("UNREACHABLE", /does not answer/);
    await server.start();
    await publisher.send([event(2)]);
    await open();
    await got(2);
    assert.equal(publisher.logs.length, 2, `${publisher.logs}`);
  },

  async "what was delivered and not stored outlasts a restart, though another durable has all of it"(cleanup) {
    const { open, server, got, ids } = await serve(cleanup);
    const other = await createWorld({ NATS_URL: server.url, NATS_PREFIX: "tenon" }, cleanup).open({ consumer: "b" });
    let [away, held] = [false, false];
    const { send, waiting } = await open({ before: () => (held = away) && Promise.reject(new Error("away")) });
    await send([event(0), event(1)]);
    await got(2);
    away = true;
    await send([event(2), event(3)]);
    await until(async () => held && await other.waiting("b") === 0 && await waiting("a.one") === 2);
    // So that the server has written its durables' state.
    await new Promise((resolve) => setTimeout(resolve, 500));
    await server.restart("SIGKILL");
    await send([event(4)]);
    away = false;
    await until(() => ids().includes("4"));
    assert.deepEqual(ids(), ["0", "1", "2", "3", "4"]);
  },

  async "a reset after a wrong login does not end the process"(cleanup) {
    const { server } = await serve(cleanup, { config: 'authorization { token: "secret" }' });
    const attempt = () => assert.rejects(dial({ servers: server.url, reconnect: false }).connecting);
    for (let round = 0; round < 100; round++) await Promise.all([attempt(), attempt(), attempt()]);
  },

  ...hasOpenssl && {
    async "tls:// checks the server, shows a certificate, and never falls back to plain text"(cleanup) {
      const { ca, issue } = await authority(cleanup.use(await tempDir()).path);
      const { cert, key } = await issue();
      const config = `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${ca}", verify: true, timeout: 30 }`;
      const { open, server, works, change } = await serve(cleanup, { config });
      const NATS_URL = server.url.replace("nats:", "tls:");
      const transport = await open({ NATS_URL, NATS_CA: ca, NATS_CERT: cert, NATS_KEY: key });
      await works(transport);
      await (await open({ NATS_URL })).suffers("MISCONFIGURED", /NATS_CA/);
      await (await open({ NATS_URL, NATS_CA: ca })).suffers("MISCONFIGURED", /NATS_CERT/);
      await change({});
      await transport.suffers("MISCONFIGURED", /does not support 'tls'/);
    },
  },
};

testWithNatsServer([], "a NATS server", (t) => sideBySide(t, CASES));
