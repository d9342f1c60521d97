import { anyone, Clock, command, dependency, ok, provide } from "@tenon/core";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";

export class MailClient {
  readonly sent: string[] = [];
  closed = false;

  send(to: string, text: string): Promise<void> {
    this.sent.push(`${to}: ${text}`);
    return Promise.resolve();
  }

  close(): void {
    this.closed = true;
  }
}

export const Mail = dependency("Mail", {
  create: () => new MailClient(),
  dispose: (client) => client.close(),
});

export const Signature = dependency("Signature", {
  scope: "request",
  create: ({ tenant, use }) => `The ${tenant} shop, ${use(Clock).now().getUTCFullYear()}`,
});

export const welcome = command(IdentityService.method.register, {
  access: anyone,
  async handle({ email }, { use }) {
    await use(Mail).send(email, `Welcome! ${use(Signature)}`);
    return ok({});
  },
});

export const mail = new MailClient();
export const fakes = [provide(Mail, mail), provide(Clock, { now: () => new Date("2030-06-01") })];
