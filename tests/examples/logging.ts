import { anyone, type Application, type LogRecord, ok, query, start, type StartOptions } from "@tenon/core";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";

export const login = query(IdentityService.method.login, {
  access: anyone,
  logPayloads: true,
  handle({ email }, { log }) {
    log.info("Checking a password", { domain: email.split("@").at(-1) });
    return ok({ token: crypto.randomUUID() });
  },
});

export async function startCollecting(application: Application, env: StartOptions["env"]) {
  const records: LogRecord[] = [];
  const app = await start(application, { env, log: (record) => records.push(record) });
  return { app, records };
}
