import type { Authenticator } from "../gateway/identity/authenticators/authenticator.ts";
import type { ListRevocations } from "../gateway/identity/revocations.ts";
import type { Comments } from "../gateway/contracts/comments.ts";
import type { GraphqlOptions } from "../gateway/graphql/schema/options.ts";
import type { ClaimsMapping } from "../gateway/identity/provider/provider.ts";
import type { ConnectionInfo } from "../gateway/intake/router.ts";
import { checkOpenApiOptions, type OpenApiOptions } from "../gateway/openapi/options.ts";
import type { HttpOptions } from "../gateway/rest/options.ts";
import type { Behavior } from "../mediator/declare/behavior.ts";
import type { Provision } from "../mediator/declare/dependency.ts";
import type { Module } from "../mediator/declare/module.ts";
import type { PublishHook } from "../mediator/declare/notification.ts";
import { type OptionNames, refuseUnknown } from "../mediator/declare/options.ts";
import type { Awaitable } from "../mediator/values/result.ts";
import type { AzureCredential } from "../messaging/transports/service-bus/address.ts";
import type { TransportFactory } from "../messaging/transports/transport.ts";
import type { OutsideCalls } from "./composition/outside-calls.ts";

/** What an application is made of. Where and how it runs is a matter of settings. */
export interface Application {
  readonly modules: readonly Module[];
  /** The generated `comments.ts`, which gives the GraphQL schema its descriptions. */
  readonly comments?: Comments;
  /** Enforces the contracts' `buf.validate` rules. Unset, a start warns of them, and with `false` it does not. */
  readonly validate?: boolean;
  readonly behaviors?: readonly Behavior[];
  readonly publishHooks?: readonly PublishHook[];
  readonly provide?: readonly Provision[];
  readonly graphql?: GraphqlOptions;
  readonly http?: HttpOptions;
  readonly openapi?: OpenApiOptions;
  /** Carries events. Default: RabbitMQ with `AMQP_URL`, and otherwise the database. */
  readonly transport?: TransportFactory;
  /** Signs in to the Service Bus of `AZURE_SERVICE_BUS_NAMESPACE`. Any `TokenCredential` of `@azure/identity` fits. */
  readonly azureCredential?: AzureCredential;
  /** Reads an outside identity provider's tokens. Default: their `sub`, `roles`, `permissions` and `tenant`. */
  readonly claims?: ClaimsMapping;
  /** Ways to a caller beside bearer tokens, such as a cookie or an API key. */
  readonly authenticators?: readonly Authenticator[];
  /** Lists the sessions that have ended. Each process asks about twice a second, and refuses their callers. */
  readonly revocations?: ListRevocations;
  /** Accepts tenants that `TENON_TENANTS` does not list. It is asked on each of their requests. */
  isTenant?(name: string): Awaitable<boolean>;
  /** Any fetch handler, such as `hono.fetch`. It gets the requests that nothing else serves, with no check of Tenon's. */
  readonly fallback?: (request: Request, info: ConnectionInfo & OutsideCalls) => Awaitable<Response>;
}

const OPTIONS: OptionNames<Application> = {
  modules: true,
  comments: true,
  validate: true,
  behaviors: true,
  publishHooks: true,
  provide: true,
  graphql: true,
  http: true,
  openapi: true,
  transport: true,
  azureCredential: true,
  claims: true,
  authenticators: true,
  revocations: true,
  isTenant: true,
  fallback: true,
};
const HTTP_OPTIONS: OptionNames<HttpOptions> = { failure: true };

export function defineApp(application: Application): Application {
  refuseUnknown("The application", application, OPTIONS);
  if (!["undefined", "object"].includes(typeof application.http)) {
    throw new TypeError("The application's http takes { failure }. To serve REST, give each operation its own http.");
  }
  refuseUnknown("The http of the application", application.http, HTTP_OPTIONS);
  if (!["undefined", "function"].includes(typeof application.http?.failure)) {
    throw new TypeError("The application's http.failure is no function. Give one from a problem to a body.");
  }
  if (application.openapi !== undefined) checkOpenApiOptions(application.openapi);
  if (application.authenticators?.some((each) => typeof each?.source !== "string")) {
    throw new TypeError("The application has something else in authenticators than what authenticator() returns.");
  }
  if (!["undefined", "function"].includes(typeof application.fallback)) {
    throw new TypeError("The application's fallback is no function. Give a fetch handler, such as hono.fetch.");
  }
  if (application.azureCredential !== undefined && typeof application.azureCredential?.getToken !== "function") {
    throw new TypeError(
      "The application's azureCredential has no getToken. Give one such as new DefaultAzureCredential().",
    );
  }
  if (!["undefined", "boolean"].includes(typeof application.validate)) {
    throw new TypeError("The application's validate is neither true nor false.");
  }
  return application;
}
