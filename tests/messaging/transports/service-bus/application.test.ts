import assert from "node:assert/strict";
import tls from "node:tls";
import { OrderStatus } from "../../../../src/gen/shop/orders/v1/orders_pb.ts";
import { shop } from "../../../../src/main.ts";
import { folderWith, tenon } from "../../../cli/tenon.ts";
import { addCustomer, addProduct, Orders } from "../../../modules/shop.ts";
import { startApp, until, valueOf } from "../../../support/apps.ts";
import { certificate, testWithOpenssl } from "../../../support/certificates.ts";
import { tempDir } from "../../../support/places.ts";
import { spawn } from "../../../support/processes.ts";
import { serviceBus } from "../../../support/service-bus/stand-in.ts";

testWithOpenssl("the shop checks out over Service Bus, with a credential from code", async () => {
  await using cleanup = new AsyncDisposableStack();
  const own = await certificate(`${cleanup.use(await tempDir()).path}/own`, "DNS:localhost");
  cleanup.adopt(tls.getCACertificates(), tls.setDefaultCACertificates);
  tls.setDefaultCACertificates([own.cert]);
  const service = cleanup.use(await serviceBus({ certificate: own }));
  service.access.tokens.set("token", ["Manage"]);
  let isSignedIn = false;
  const azureCredential = {
    getToken: () =>
      isSignedIn
        ? Promise.resolve({ token: "token", expiresOnTimestamp: Date.now() + 3_600_000 })
        : Promise.reject(new Error("Nobody is signed in")),
  };
  const env = { AZURE_SERVICE_BUS_NAMESPACE: service.host, AZURE_SERVICE_BUS_PREFIX: "shop" };
  const app = cleanup.use(await startApp({ ...shop, azureCredential }, { database: "pglite", env }));
  const health = async () => (await app.fetch(new Request("http://localhost/health/ready"))).text();

  const [product, caller] = [await addProduct(app), await addCustomer(app, 1000n)];
  const lines = [{ productId: product.id, quantity: 2 }];
  const { id } = valueOf(await app.call(Orders.placeOrder, { lines }, { caller })).order;
  await until(async () => (await health()).includes("CREDENTIALS_REFUSED"));
  assert.equal(app.logs.filter(({ cause }) => /Nobody is signed in/.test(cause)).length, 1);

  isSignedIn = true;
  const status = async () => valueOf(await app.call(Orders.getOrder, { id }, { caller })).order.status;
  await until(async () => await status() !== OrderStatus.PENDING);
  assert.equal(await status(), OrderStatus.CONFIRMED);
  assert.ok(service.namespace.subscription("shop.events", "shop.catalog.stock"));
  assert.ok(service.namespace.transfers.flat().some(({ subject }) => subject === "shop.orders.v1.OrderPlaced"));
});

Deno.test("settings of Service Bus that cannot work stop the start, and show no key", async () => {
  const problemWith = (env) => startApp(shop, { env }).then(() => "", ({ message }) => message);
  const bad = await problemWith({ AZURE_SERVICE_BUS_CONNECTION_STRING: "SharedAccessKey=secret" });
  assert.match(bad, /AZURE_SERVICE_BUS_CONNECTION_STRING must be/);
  assert.doesNotMatch(bad, /secret/);
  assert.match(await problemWith({ AZURE_SERVICE_BUS_NAMESPACE: "localhost:1" }), /has no azureCredential/);
});

Deno.test("tenon servicebus prints a script that creates the entities, and keeps text as text", async () => {
  const type = "it's$(touch${IFS}made)`id`";
  const events = [{ type }, { type: "@file" }];
  const handlers = [{ kind: "consumer", name: "a-name-that-is-too-long-for-the-service-to-take", events }];
  await using folder = await folderWith({
    "app.ts": `export const app = ${JSON.stringify({ modules: [{ name: "crm", handlers }] })};`,
    // It knows the rule that takes all, and no other entity.
    "az": `#!/bin/sh\ncase "$*" in *"rule show"*) ;; *" show "*) exit 3 ;; *) printf '%s|' "$@"; echo ;; esac\n`,
  });
  await Deno.chmod(`${folder.path}/az`, 0o755);
  const AZURE_SERVICE_BUS_CONNECTION_STRING =
    "Endpoint=sb://shop.invalid;SharedAccessKeyName=a;SharedAccessKey=secret;EntityPath=shared";
  const { stdout: script } = await tenon(["servicebus", "--app", "app.ts", "--resource-group", "my (group); id"], {
    cwd: folder.path,
    env: { AZURE_SERVICE_BUS_CONNECTION_STRING },
  });
  assert.doesNotMatch(script, /secret/);
  const shell = spawn("/bin/sh", ["-c", script], { cwd: folder.path, env: { PATH: folder.path } });
  assert.ok((await shell.ended).success, shell.stderr);

  const place = "|--resource-group=my (group); id|--namespace-name=shop|--output=none|";
  const calls = shell.stdout.trim().split("\n").map((line) => line.replace("servicebus|topic|", "").replace(place, ""));
  const name = /--name=(\S{1,50}?)\|/.exec(calls[1])[1];
  const rule = `--topic-name=shared|--subscription-name=${name}|--name=`;
  assert.deepEqual(calls.map((line) => line.replace(/(rule\|create.*--name=)[\w-]+/, "$1RULE")), [
    "create|--name=shared|--enable-ordering=true",
    `subscription|create|--topic-name=shared|--name=${name}|--enable-session=true|--lock-duration=PT30S|` +
    "--max-delivery-count=2000|--enable-dead-lettering-on-message-expiration=true",
    `subscription|rule|create|${rule}RULE|--filter-type=CorrelationFilter|--label=${type}`,
    `subscription|rule|create|${rule}RULE|--filter-sql-expression=sys.Label IN ('@file')`,
    `subscription|rule|delete|${rule}$Default`,
  ]);
});
