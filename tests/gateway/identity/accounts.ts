// An application with a key, a cookie and two schemes. `beta` knows the accounts, and `alpha` tells who is calling.
import { authenticated, authenticator, defineApp, fail, internal, ok, Tokens } from "@tenon/core";
import { createClient } from "graphql-ws";
import { once } from "node:events";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";

export const ORIGINS = { TENON_CORS_ORIGINS: "https://listed.example,*", TENON_TENANTS: "acme,globex" };

const who = ({ caller, tenant }) => `${caller?.id ?? "nobody"}${tenant === "default" ? "" : `@${tenant}`}`;

/** A key is `key-ID` or `key-ID@TENANT`, and its session is itself. `state` counts look-ups and holds what has ended. */
export function accounts({ cache } = {}) {
  const state = { lookUps: 0, polls: 0, ended: [], open: 0, outage: undefined };
  const look = {
    access: internal,
    graphql: false,
    handle({ text, pin }, { caller, call }) {
      if (text === "caller") {
        const frozen = [caller, caller.roles, caller.claims, caller.claims.teams].every(Object.isFrozen);
        return ok({ text: JSON.stringify({ ...caller, expiresAt: undefined, frozen }) });
      }
      if (text === "ended") return call(Beta.look, { text: "rows" });
      if (text === "rows") return (state.polls++, state.outage?.() ?? ok({ text: JSON.stringify(state.ended) }));
      state.lookUps++;
      if (pin === "key-banned") return fail("PERMISSION_DENIED", "BANNED", "Banned");
      if (pin === "key-down") return fail("UNAVAILABLE", "ACCOUNTS_DOWN", "Down");
      return pin.startsWith("key-") ? ok({ text: pin.slice(4) }) : fail("NOT_FOUND", "NO_KEY", "No such key");
    },
  };
  async function byKey(key, { call }) {
    const [pin, tenant] = key.split("@");
    const found = await call(Beta.look, { pin }, { tenant });
    return found.ok ? ok({ id: found.value.text, roles: ["robot"], session: key, claims: { teams: ["é"] } }) : found;
  }
  const application = defineApp({
    modules: [
      alpha({
        dependsOn: ["beta"],
        read: { handle: (_request, context) => ok({ text: who(context) }) },
        write: { access: authenticated, handle: (_request, context) => ok({ text: who(context) }) },
        writeMore: { handle: (_request, { call }) => call(Beta.look, { text: "caller" }) },
        watch: {
          access: authenticated,
          async *handle(_request, context) {
            state.open++;
            context.signal.addEventListener("abort", () => state.open--);
            yield ok({ text: who(context) });
            if (!context.signal.aborted) await once(context.signal, "abort");
          },
        },
      }),
      beta({ look }),
    ],
    authenticators: [
      authenticator({ cookie: "sid", authenticate: (cookie, { use }) => use(Tokens).verify(cookie) }),
      authenticator({ cookie: "key", cache, authenticate: byKey }),
      authenticator({ header: "X-Api-Key", cache, authenticate: byKey }),
      authenticator({ scheme: "Token", authenticate: (token, { use }) => use(Tokens).verify(token) }),
      authenticator({ scheme: "Basic", authenticate: (credential, context) => byKey(atob(credential), context) }),
      authenticator({
        scheme: "Bearer",
        cache,
        authenticate: (token, context) => token.startsWith("key-") ? byKey(token, context) : undefined,
      }),
    ],
    async revocations(_since, { call }) {
      const listed = await call(Beta.look, { text: "ended" });
      return listed.ok ? JSON.parse(listed.value.text) : listed;
    },
  });
  return { application, state };
}

/** Who an open operation and one that needs a user say is calling, or why they refuse. */
export async function outcomes(send, headers) {
  const answers = [await send(Alpha.read, {}, { headers }), await send(Alpha.write, {}, { headers })];
  return [...new Set(answers.map(({ value, reason }) => value?.text ?? reason))].join(", ");
}

/** A client as those of `serveApp`, over Connect JSON, for anything that has a `fetch`. */
export function overFetch(app) {
  return async (method, request, { headers }) => {
    const response = await app.fetch(
      new Request(`http://localhost/${method.parent.typeName}/${method.name}`, {
        method: "POST",
        headers: { "content-type": "application/json", ...headers },
        body: JSON.stringify(request),
      }),
    );
    const body = await response.json();
    return response.ok ? { value: body } : { ...body, ...body.details?.[0].debug };
  };
}

/** A graphql-ws client whose handshake has `headers`. `watch` yields each text, and then the reason of the end. */
export function socketTo(http, { headers, params }) {
  class WithHeaders extends WebSocket {
    constructor(url, protocol) {
      super(url, { protocols: [protocol], headers });
    }
  }
  const url = `${http.replace("http", "ws")}/graphql`;
  const client = createClient({ url, webSocketImpl: WithHeaders, connectionParams: params, retryAttempts: 0 });
  return {
    async *watch() {
      try {
        for await (const { data, errors } of client.iterate({ query: "subscription { watch { text } }" })) {
          yield errors?.[0].extensions.reason ?? data.watch.text;
        }
      } catch (end) {
        yield end[0]?.extensions.reason ?? `closed ${end.code}`;
      }
    },
    [Symbol.asyncDispose]: () => client.dispose(),
  };
}

/** Request headers, with what `outcomes` must give for them everywhere. */
export async function table(issuer) {
  const token = await issuer.issueToken({ id: "ann" });
  const ofAcme = await issuer.issueToken({ id: "amy", tenant: "acme" });
  const ofNoTenant = await issuer.issueToken({ id: "gus", tenant: "gone" });
  const revoked = await issuer.issueToken({ id: "ann" }, { session: "over" });
  const refresh = await issuer.issueToken({ id: "ann" }, { purpose: "refresh" });
  const [listed, foreign] = [{ origin: "https://listed.example" }, { origin: "https://other.example" }];
  const basic = { authorization: `Basic ${btoa("key-bea")}` };
  return [
    [{}, "nobody, TOKEN_MISSING"],
    [{ "x-api-key": "key-kim" }, "kim"],
    [{ "x-api-key": "" }, "nobody, TOKEN_MISSING"],
    [{ "x-api-key": "wrong" }, "TOKEN_INVALID"],
    [{ "x-api-key": `key-${"x".repeat(9000)}` }, "TOKEN_INVALID"],
    [{ "x-api-key": "key-banned" }, "BANNED"],
    [{ "x-api-key": "key-down" }, "ACCOUNTS_DOWN"],
    [{ "x-api-key": "key-over" }, "TOKEN_REVOKED"],
    [{ authorization: `Bearer ${token}` }, "ann"],
    [{ authorization: `Bearer ${revoked}` }, "TOKEN_REVOKED"],
    [{ authorization: `Bearer ${refresh}` }, "TOKEN_INVALID"],
    [{ authorization: "bearer key-opal" }, "opal"],
    [{ authorization: "Bearer wrong" }, "TOKEN_INVALID"],
    [{ authorization: `tOKEN   ${token}` }, "ann"],
    [{ authorization: `Token ${revoked}` }, "TOKEN_REVOKED"],
    [{ authorization: "Token" }, "TOKEN_INVALID"],
    [{ authorization: `Other ${token}` }, "TOKEN_INVALID"],
    [{ cookie: `theme=dark; sid=${token}` }, "ann"],
    [{ cookie: `SID=${token}; sid=` }, "nobody, TOKEN_MISSING"],
    [{ cookie: "sid=%E0%A4%A; =; ;" }, "nobody, TOKEN_INVALID"],
    [{ cookie: "key=key-a%00b" }, "nobody, TOKEN_INVALID"],
    [{ cookie: `sid=${revoked}` }, "nobody, TOKEN_REVOKED"],
    [{ cookie: "key=key-banned" }, "nobody, BANNED"],
    [{ cookie: "key=key-down" }, "ACCOUNTS_DOWN"],
    [{ cookie: "sid=stale; key=key-cora" }, "cora"],

    // Authorization beats a header, which beats a cookie, also when it is bad.
    [{ authorization: `Bearer ${token}`, "x-api-key": "key-kim", cookie: "key=key-cora" }, "ann"],
    [{ authorization: "Token wrong", "x-api-key": "key-kim" }, "TOKEN_INVALID"],
    [{ "x-api-key": "key-kim", cookie: "key=key-cora" }, "kim"],
    [{ "x-api-key": "wrong", cookie: "key=key-cora" }, "TOKEN_INVALID"],

    [{ ...listed, cookie: "key=key-cora" }, "cora"],
    [{ ...listed, ...basic }, "bea"],
    [{ ...foreign, cookie: "key=key-cora" }, "nobody, TOKEN_MISSING"],
    [{ ...foreign, ...basic }, "nobody, TOKEN_MISSING"],
    [{ ...foreign, "x-api-key": "key-kim" }, "kim"],

    // A caller is of the tenant in which the authenticator found them.
    [{ "x-api-key": "key-kim@ACME" }, "kim@acme"],
    [{ "x-api-key": "key-kim", "x-tenant": "acme" }, "kim@acme"],
    [{ "x-api-key": "key-kim", "x-tenant": "gone" }, "TENANT_UNKNOWN"],
    [{ "x-api-key": "key-kim@acme", "x-tenant": "globex" }, "TENANT_MISMATCH"],
    [{ "x-api-key": "key-kim@acme", "x-tenant": "default" }, "TENANT_MISMATCH"],
    [{ "x-api-key": "key-kim@gone" }, "TENANT_UNKNOWN"],
    [{ "x-api-key": "key-kim@'; --" }, "TOKEN_INVALID"],
    [{ cookie: `sid=${ofAcme}` }, "amy@acme"],
    [{ cookie: `sid=${ofAcme}`, "x-tenant": "globex" }, "nobody@globex, TENANT_MISMATCH"],
    [{ cookie: `sid=${ofNoTenant}` }, "nobody, TENANT_UNKNOWN"],
  ];
}

/** The sessions that `table` takes to have ended. */
export const OVER = ["over", "key-over"];
