import assert from "node:assert/strict";
import { installCommand, withPackages } from "../../../src/host/composition/brokers.ts";
import { planApplication } from "../../../src/host/composition/plan.ts";
import { BROKERS } from "../../../src/host/settings/brokers.ts";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { BrokerState } from "../../../src/messaging/transports/broker-state.ts";
import { databaseTransport } from "../../../src/messaging/transports/transport.ts";
import { folderWith } from "../../cli/tenon.ts";
import { ROOT } from "../../support/places.ts";

const EXAMPLES = Object.entries(BROKERS).map(([setting, { example }]) => [setting, example]);

Deno.test("each broker's example is accepted, and any two stop the start", () => {
  for (const [index, [setting, example]] of EXAMPLES.entries()) {
    planApplication({ modules: [] }, {
      ...Object.fromEntries(EXAMPLES.map(([name]) => [name, " "])),
      [setting]: example,
    });
    for (const [other, value] of EXAMPLES.slice(index + 1)) {
      assert.throws(
        () => planApplication({ modules: [] }, { [setting]: example, [other]: value }),
        new RegExp(`${setting} and ${other} are set, but events go through one broker`),
      );
    }
  }
});

Deno.test("quotes around a broker's setting do not count, but those around a token do", () => {
  const read = (variables) => planApplication({ modules: [] }, variables).settings;
  const others = { NATS_PREFIX: "shop", NATS_REPLICAS: "3", DAPR_HTTP_ENDPOINT: "http://127.0.0.1:3500" };
  for (const [name, value] of [...EXAMPLES.filter(([name]) => !name.startsWith("AZURE")), ...Object.entries(others)]) {
    for (const quoted of [`"${value}"`, ` '${value}' `]) {
      assert.equal(String(read({ [name]: quoted })[name]), value);
    }
  }
  assert.equal(read({ APP_API_TOKEN: '"t"' }).APP_API_TOKEN, '"t"');
  assert.throws(() => read({ NATS_URL: '"nats://host' }), /NATS_URL must be/);
});

Deno.test("an application's own transport leaves the brokers' variables to it, in any form", () => {
  const variables = Object.fromEntries(EXAMPLES.map(([name]) => [name, "hunter2 ?"]));
  planApplication({ modules: [], transport: databaseTransport }, variables);
  assert.throws(() => planApplication({ modules: [] }, variables), ({ message }) => !message.includes("hunter2"));
});

Deno.test("the command for a missing package suits the project", async () => {
  const projects = {
    "npm install a@1 @b/c@2": [["package.json", "deno.json"], ["package-lock.json", "deno.lock"]],
    "deno add npm:a@1 npm:@b/c@2": [["deno.json"], ["deno.jsonc"], ["package.json", "deno.lock"]],
    "pnpm add a@1 @b/c@2": [["package.json", "pnpm-lock.yaml"]],
  };
  for (const [command, kinds] of Object.entries(projects)) {
    for (const files of kinds) {
      await using folder = await folderWith(Object.fromEntries(files.map((file) => [file, ""])));
      assert.equal(installCommand(["a@1", "@b/c@2"], `${folder.path}/src`), command);
    }
  }
});

Deno.test("only a missing package of the broker is explained as one", async () => {
  await using folder = await folderWith({
    "node_modules/some/package.json": '{ "name": "some", "type": "module" }',
    "node_modules/some/index.js": 'import "@not/installed";',
  });
  const load = () => import(`file://${folder.path}/node_modules/some/index.js`);
  await assert.rejects(
    withPackages("X_URL chooses X", ["@not/installed@3"], load),
    /X_URL chooses X.*Run: .*installed@3/,
  );
  await assert.rejects(withPackages("X_URL chooses X", ["other@3"], load), ({ message }) => !message.includes("Run: "));
});

Deno.test("the table names each optional package at the major version that the manifest asks for", () => {
  const { peerDependencies, peerDependenciesMeta } = JSON.parse(Deno.readTextFileSync(`${ROOT}package.json`));
  const optional = Object.keys(peerDependenciesMeta).map((name) => `${name}@${/\d+/.exec(peerDependencies[name])}`);
  const named = Object.values(BROKERS).flatMap(({ packages = [] }) => packages);
  assert.deepEqual(named.filter((name) => !optional.includes(name)), []);
});

Deno.test("a broker's trouble is logged without its secrets", () => {
  const logs = [];
  const state = new BrokerState("X", new Logger((record) => logs.push(record), "info"), ["t0ken"]);
  state.fail("UNREACHABLE", new Error("t0ken x://ann:p@ss@host Endpoint=sb://h/;SharedAccessKey=a+b=;More=1"));
  assert.equal(logs[0].cause, "*** x://***@host Endpoint=sb://h/;SharedAccessKey=***;More=1");
});
