/**
 * Tenon's public API. Everything that an application needs is here, and nothing else may be imported.
 *
 * @module
 */

// Operations and modules
export { command, type Operation, query, stream } from "./mediator/operation.ts";
export { adapt } from "./mediator/versions.ts";
export { defineModule, type Module } from "./mediator/module.ts";
export type { CommandContext, Context, OperationInfo } from "./mediator/context.ts";
export type { Init } from "./mediator/messages.ts";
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
export { resource } from "./mediator/declarations.ts";
export { Tokens } from "./gateway/tokens.ts";

// Input
export { type Id, idType } from "./mediator/ids.ts";
export { readPatch } from "./mediator/patch.ts";
export { coded, textLine } from "./mediator/validator.ts";

// Extending the pipeline
export { type Behavior, behavior, errorHandler, postProcessor, preProcessor } from "./mediator/behavior.ts";
export { Clock, type Dependency, dependency, provide } from "./mediator/dependency.ts";
export { notification, on, type PublishHook } from "./mediator/notification.ts";
export type { LogRecord } from "./mediator/log.ts";

// Storage
export type { Database, ReadDatabase } from "./storage/database.ts";
export { tenantColumn } from "./storage/tenant-column.ts";

// GraphQL
export { graphqlType, join } from "./gateway/graphql/options.ts";

// Existing services
export { upstream } from "./host/upstream.ts";

// Running
export { type Application, defineApp } from "./host/application.ts";
export { Environment, settings } from "./host/environment.ts";
export { serve } from "./host/serve.ts";
export { type RunningApp, start, type StartOptions } from "./host/start.ts";
export { StartupError } from "./mediator/startup-error.ts";
