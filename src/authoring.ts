// The part of the public API that describes an application. It runs anywhere, so both entry points have it.

// Operations and modules
export { command, type Operation, query, stream } from "./mediator/operation.ts";
export { adapt } from "./mediator/versions.ts";
export { defineModule, type Module } from "./mediator/module.ts";
export type { CommandContext, Context, OperationInfo } from "./mediator/context.ts";
export type { Duration } from "./mediator/duration.ts";
export type { Fields, Init } from "./mediator/messages.ts";
export {
  type Code,
  fail,
  type Failed,
  type Failure,
  invalid,
  ok,
  type Result,
  type Violation,
} from "./mediator/result.ts";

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
} from "./mediator/access.ts";
export type { Caller } from "./mediator/caller.ts";
export { type RateLimit, resource } from "./mediator/declarations.ts";
export { hashPassword, verifyPassword } from "./gateway/passwords.ts";
export { type Claims, Tokens } from "./gateway/tokens.ts";

// Input
export { type Id, idType } from "./mediator/ids.ts";
export { readPatch } from "./mediator/patch.ts";
export { normalizeText } from "./mediator/normalize-text.ts";
export { coded, textLine } from "./mediator/validator.ts";

// Extending the pipeline
export { type Behavior, behavior, errorHandler, postProcessor, preProcessor } from "./mediator/behavior.ts";
export { Clock, type Dependency, dependency, provide } from "./mediator/dependency.ts";
export { notification, on, type PublishHook } from "./mediator/notification.ts";
export type { Logger, LogRecord } from "./mediator/log.ts";

// Storage
export type { Database, ReadDatabase } from "./storage/database.ts";
export { type Placeholders, prepared } from "./storage/prepared.ts";
export { tenantColumn } from "./storage/tenants/column.ts";

// Events
export { consumer, type ConsumerContext, onEvent, upgradeEvent } from "./messaging/consumer.ts";
export type { Envelope } from "./messaging/envelope.ts";
export { job } from "./messaging/jobs.ts";
export { saga, type SagaContext } from "./messaging/saga.ts";
export { sagaTable } from "./messaging/saga-table.ts";
export type { Transport, TransportFactory } from "./messaging/transport.ts";

// GraphQL
export { graphqlType, join } from "./gateway/graphql/options.ts";

// Existing services
export { upstream } from "./host/upstream.ts";

// Applications
export { type Application, defineApp } from "./host/application.ts";
export { Environment, settings } from "./host/environment.ts";
export { StartupError } from "./mediator/startup-error.ts";

// These add members to the types above.
export type {} from "./gateway/registry.ts";
export type {} from "./messaging/change-feed.ts";
export type {} from "./messaging/outbox.ts";
export type {} from "./storage/migrations/files.ts";
