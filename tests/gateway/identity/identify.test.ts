import { ok, StartupError } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { clientAddress, parseNetwork } from "../../../src/gateway/identity/client-address.ts";
import { startApp } from "../../support/apps.ts";
import { serveApp } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";

const telling = (member) => alpha({ read: { handle: (_request, context) => ok({ text: context[member] }) } });

Deno.test("the tenant comes from the token, or else from X-Tenant", async () => {
  await using app = await serveApp({ modules: [telling("tenant")], isTenant: (name) => name.startsWith("t-") }, {
    env: { TENON_TENANTS: "acme, Globex" },
  });
  const rows = [
    // The token's tenant, the header, and the tenant or the reason for the refusal.
    [undefined, undefined, "default"],
    [undefined, "", "default"],
    [undefined, "ACME", "acme"],
    [undefined, "globex", "globex"],
    [undefined, "t-1", "t-1"],
    [undefined, "initech", "TENANT_UNKNOWN"],
    [undefined, "t-'; --", "TENANT_UNKNOWN"],
    [undefined, "acme, globex", "TENANT_UNKNOWN"],
    ["acme", undefined, "acme"],
    ["acme", "Acme", "acme"],
    ["acme", "globex", "TENANT_MISMATCH"],
    ["acme", "default", "TENANT_MISMATCH"],
    ["default", "acme", "TENANT_MISMATCH"],
    ["initech", undefined, "TENANT_UNKNOWN"],
  ];
  for (const [name, call] of app.remoteClients) {
    for (const [tenant, header, expected] of rows) {
      const headers = header === undefined ? {} : { "x-tenant": header };
      const { value, reason } = await call(Alpha.read, {}, { as: tenant && { id: "ann", tenant }, headers });
      assert.equal(value?.text ?? reason, expected, `${name}: ${tenant}, ${header}`);
    }
  }
});

Deno.test("X-Forwarded-For counts only from a trusted proxy, on every protocol", async () => {
  const headers = { "x-forwarded-for": "198.51.100.1, 203.0.113.9" };
  for (const [proxies, expected] of [["", "127.0.0.1"], ["10.0.0.0/8", "127.0.0.1"], ["127.0.0.1", "203.0.113.9"]]) {
    await using app = await serveApp({ modules: [telling("address")] }, { env: { TENON_TRUSTED_PROXIES: proxies } });
    for (const [name, call] of app.remoteClients) {
      assert.equal((await call(Alpha.read, {}, { headers })).value.text, expected, `${name} behind "${proxies}"`);
    }
  }
});

const PROXIES = ["10.0.0.0/8", "fd00::/8"].map(parseNetwork);

Deno.test("the client is the nearest hop that is no proxy", () => {
  const rows = [
    ["10.0.0.1", "192.0.2.1, 192.0.2.2, 10.0.0.2", "192.0.2.2"],
    ["10.0.0.1", "192.0.2.1:4711", "192.0.2.1"],
    ["10.0.0.1", "192.0.2.1, unknown", "10.0.0.1"],
    ["10.0.0.1", null, "10.0.0.1"],
    ["10.0.0.1", "10.0.0.3, 10.0.0.2", "10.0.0.3"],
    ["::ffff:10.0.0.1", "::ffff:192.0.2.1", "192.0.2.1"],
    ["fd00::1", "[2001:db8:1:2:3::4]:4711", "2001:db8:1:2::/64"],
    ["2001:db8:1:2::ffff", "192.0.2.1", "2001:db8:1:2::/64"],
    ["fe80::1%eth0", null, "fe80::/64"],
  ];
  for (const [peer, forwarded, expected] of rows) assert.equal(clientAddress(peer, () => forwarded, PROXIES), expected);
});

Deno.test("nothing that a client writes in X-Forwarded-For changes its address, or throws", () => {
  const junk = fc.oneof(fc.string(), fc.ipV4Extended(), fc.ipV6(), fc.ipV6().map((address) => `${address}%a`));
  fc.assert(
    fc.property(fc.array(junk), (written) => {
      assert.equal(clientAddress("10.0.0.1", () => [...written, "192.0.2.1"].join(), PROXIES), "192.0.2.1");
      assert.ok(clientAddress("10.0.0.1", () => written.join(), PROXIES));
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("a range of proxies that could be misread stops the start", async () => {
  for (const range of ["10/8", "010.0.0.0/8", "10.0.0.0/33", "proxy.example"]) {
    await assert.rejects(
      startApp({ modules: [alpha()] }, { env: { TENON_TRUSTED_PROXIES: range } }),
      StartupError,
      range,
    );
  }
});
