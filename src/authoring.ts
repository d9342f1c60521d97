// The part of the public API that describes an application. It runs anywhere, so both entry points have it.

// Operations and modules
export { command, query, stream } from "./mediator/declare/use-cases.ts";
export type { Operation } from "./mediator/declare/operation.ts";
export { route } from "./mediator/declare/route.ts";
export type { HttpRoute } from "./mediator/declare/http-route.ts";
export type { ProblemDetails } from "./gateway/intake/problem.ts";
export { adapt } from "./mediator/declare/versions.ts";
export { defineModule, type Module } from "./mediator/declare/module.ts";
export type { CommandContext, Context, OperationInfo } from "./mediator/declare/context.ts";
export type { Duration } from "./mediator/time/duration.ts";
export { detail } from "./mediator/values/details.ts";
export type { Fields, Init } from "./mediator/values/messages.ts";
export {
  type Code,
  fail,
  type Failed,
  type Failure,
  invalid,
  ok,
  type Result,
  type Violation,
} from "./mediator/values/result.ts";

// Access
export {
  type Access,
  allOf,
  anyOf,
  anyone,
  authenticated,
  internal,
  permission,
  policy,
  role,
} from "./mediator/features/access/rules.ts";
export type { Caller, CustomClaims } from "./mediator/dispatch/caller.ts";
export type { RateLimit } from "./mediator/features/rate-limit/rate-limit.ts";
export { resource } from "./mediator/features/resource/resource.ts";
export { type Authenticator, authenticator } from "./gateway/identity/authenticators/authenticator.ts";
export { hashPassword, verifyPassword } from "./gateway/identity/passwords.ts";
export { Tokens } from "./gateway/identity/tokens.ts";
export type { Claims } from "./gateway/identity/claims.ts";

// Input
export { type Id, idType } from "./mediator/values/ids.ts";
export { readPatch } from "./mediator/values/patch.ts";
export { normalizeText } from "./mediator/values/normalize-text.ts";
export { parseJson } from "./mediator/features/validation/parse-json.ts";
export { coded, textLine } from "./mediator/features/validation/validator.ts";

// Extending the pipeline
export { type Behavior, behavior, errorHandler, postProcessor, preProcessor } from "./mediator/declare/behavior.ts";
export { Clock, type Dependency, dependency, provide } from "./mediator/declare/dependency.ts";
export { notification, on, type PublishHook } from "./mediator/declare/notification.ts";
export type { Logger, LogRecord } from "./mediator/observe/log.ts";

// Storage
export type { Database, ReadDatabase } from "./storage/session/database.ts";
export { keyset } from "./storage/session/keyset.ts";
export type { Page } from "./mediator/features/paging/cursors.ts";
export { type Placeholders, prepared } from "./storage/session/prepared.ts";
export { tenantColumn } from "./storage/tenants/column.ts";

// Events
export { consumer, type ConsumerContext, onEvent, upgradeEvent } from "./messaging/declare/consumer.ts";
export type { Envelope } from "./messaging/envelope.ts";
export { job } from "./messaging/declare/jobs.ts";
export { saga, type SagaContext } from "./messaging/sagas/saga.ts";
export { sagaTable } from "./messaging/sagas/saga-table.ts";
export type { Transport, TransportFactory } from "./messaging/transports/transport.ts";
export { UnsendableEvent } from "./messaging/transports/unsendable.ts";

// GraphQL
export { foreignEntity } from "./gateway/graphql/federation/foreign-entity.ts";
export { reference } from "./gateway/graphql/federation/options.ts";
export { entity } from "./gateway/graphql/schema/entities/options.ts";
export { join } from "./gateway/graphql/schema/joins/options.ts";
export { graphqlType } from "./gateway/graphql/schema/options.ts";

// Existing services
export { upstream } from "./host/upstreams/upstream.ts";

// Applications
export { type Application, defineApp } from "./host/application.ts";
export { Environment, settings } from "./host/settings/environment.ts";
export { StartupError } from "./mediator/declare/startup-error.ts";

// These add members to the types above.
export type {} from "./gateway/contracts/registry.ts";
export type {} from "./gateway/mcp/tools.ts";
export type {} from "./gateway/rest/options.ts";
export type {} from "./mediator/features/headers/headers.ts";
export type {} from "./messaging/change-feed.ts";
export type {} from "./messaging/outbox/outbox.ts";
export type {} from "./storage/migrations/files.ts";
