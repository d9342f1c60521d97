import { authenticated, ok } from "@tenon/core";
import { startApp } from "../../../support/apps.ts";
import { alpha } from "../../../support/probe.ts";

/** Its `whoIs(token)` gives the caller as `id@tenant [roles] [permissions]`, or the reason for the refusal. */
export async function startWith(env, application) {
  const handle = (_request, { caller: { id, roles, permissions }, tenant }) =>
    ok({ text: `${id}@${tenant} [${roles}] [${permissions}]` });
  const app = await startApp({ modules: [alpha({ read: { access: authenticated, handle } })], ...application }, {
    env: { TENON_TENANTS: "acme,42", TENON_LOG_LEVEL: "debug", ...env },
  });
  return {
    ...app,
    async whoIs(token) {
      const { data, errors } = await app.graphql("{ read { text } }", { token: await token });
      return errors?.[0].extensions.reason ?? data.read.text;
    },
    warnings: () => app.logs.filter(({ level }) => level === "warn"),
    lastRefusal: () => app.logs.findLast(({ message }) => message === "A token was refused").cause,
  };
}
