import { type DescMessage, type DescMethod, fromBinary, type MessageShape } from "@bufbuild/protobuf";
import type { FormattedExecutionResult } from "graphql";
import type { Claims } from "../gateway/identity/claims.ts";
import type { ConnectionInfo } from "../gateway/intake/router.ts";
import type { Application } from "../host/application.ts";
import type { Variables } from "../host/settings/environment.ts";
import { type RunningApp, toRunningApp } from "../host/start.ts";
import type { CallOptions, CallRequest, CallResult } from "../mediator/declare/context.ts";
import { Clock, provide, type Provision } from "../mediator/declare/dependency.ts";
import type { Module } from "../mediator/declare/module.ts";
import { type OptionNames, refuseUnknown } from "../mediator/declare/options.ts";
import { type Caller, DEFAULT_TENANT } from "../mediator/dispatch/caller.ts";
import { formatReadable } from "../mediator/observe/log-format.ts";
import type { LogRecord } from "../mediator/observe/log.ts";
import type { Init } from "../mediator/values/messages.ts";
import type { Result } from "../mediator/values/result.ts";
import type { HandlerOptions } from "../messaging/declare/consumer.ts";
import type { Envelope } from "../messaging/envelope.ts";
import type { EmitOptions } from "../messaging/outbox/outbox.ts";
import { databaseTransport, type TransportFactory } from "../messaging/transports/transport.ts";
import { openMemoryDatabase } from "../storage/drivers/pglite/memory-database.ts";
import { launchCluster, type Placement } from "./cluster.ts";
import { inject, settle } from "./events.ts";
import { withFakes } from "./fakes.ts";
import { TestClock } from "./test-clock.ts";

export interface TestOptions {
  /** Made with `fakeModule`. Each takes the place of the module of its name. */
  readonly fakes?: readonly Module[];
  readonly provide?: readonly Provision[];
  /** Settings. A test sees none of the process's own. */
  readonly env?: Variables;
  /** Where the clock starts. Default: the present. */
  readonly now?: Date;
  /** With `connect` or `grpc`, calls between modules go over real sockets. Default: `TENON_TEST_PLACEMENT`, or `local`. */
  readonly placement?: Placement;
}

/** A caller. Without `id`, an anonymous one of that tenant. */
export type TestCaller = Partial<Claims>;

type Extras = Pick<Caller, "session" | "claims">;

export interface GraphqlRequest {
  readonly variables?: Readonly<Record<string, unknown>>;
  readonly version?: number;
  readonly headers?: Readonly<Record<string, string>>;
}

/** The application as one caller sees it. */
export interface TestClient {
  call<M extends DescMethod>(
    method: M,
    request: CallRequest<M>,
    options?: CallOptions & { readonly internal?: boolean },
  ): CallResult<M>;
  // A test knows the shape of what it asked for, and should not have to declare it.
  // deno-lint-ignore no-explicit-any
  graphql<Data = any>(query: string, options?: GraphqlRequest): Promise<FormattedExecutionResult<Data>>;
  /** Sends a request with this caller's token, as to a route. A path is enough for its URL. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Delivers an event of this caller's tenant as if a module had emitted it, and settles. */
  emit<D extends DescMessage>(
    event: D,
    fields: Init<MessageShape<D>>,
    options?: Pick<EmitOptions, "key"> & HandlerOptions,
  ): Promise<void>;
}

/** A running application. By itself it is an anonymous caller of the default tenant. */
export interface TestApp extends TestClient, Pick<RunningApp, "listen" | "issueToken">, AsyncDisposable {
  readonly fetch: RunningApp["fetch"] & TestClient["fetch"];
  /** `session` and `claims` are given apart, as for a token, so that `user` can be a whole row. */
  as(user: TestCaller, options: Extras): TestClient;
  as(user: TestCaller): TestClient;
  readonly clock: TestClock;
  readonly logs: readonly LogRecord[];
  /** Waits for all events that are due, all detached work and all revocations. It throws if an event became a dead letter. */
  settle(): Promise<void>;
  /** Settles, and gives the events of one type that have been emitted so far, in order. */
  emitted<D extends DescMessage>(event: D): Promise<MessageShape<D>[]>;
}

const OPTIONS: OptionNames<TestOptions> = { fakes: true, provide: true, env: true, now: true, placement: true };

/** Starts an application, or some modules, on a fresh database in memory. Dispose of it with `await using`. */
export async function testApp(
  subject: Application | Module | readonly Module[],
  options: TestOptions = {},
): Promise<TestApp> {
  refuseUnknown("testApp()", options, OPTIONS);
  const base: Application = "modules" in subject ? subject : { modules: [subject].flat() };
  const clock = new TestClock(options.now ?? new Date());
  const logs: LogRecord[] = [];
  const published = new Map<string, Envelope>();
  const transport: TransportFactory = async (settings) => {
    const inner = await databaseTransport(settings);
    const publish: typeof inner.publish = (envelopes, storeHere) => {
      for (const envelope of envelopes) published.set(envelope.id, envelope);
      return inner.publish(envelopes, storeHere);
    };
    return { ...inner, publish };
  };

  await using cleanup = new AsyncDisposableStack();
  const secret = (): string => crypto.randomUUID();
  const runtimes = await launchCluster(
    {
      ...base,
      modules: withFakes(base.modules, options.fakes ?? []),
      transport,
      isTenant: base.isTenant ?? (() => true),
    },
    {
      placement: options.placement ?? placementSetting(),
      openDatabase: openMemoryDatabase,
      env: { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret(), PORT: "0", GRPC_PORT: "0", ...options.env },
      provide: [provide(Clock, clock), ...options.provide ?? []],
      log(record) {
        logs.push(record);
        // The caller learns only the request id, and whoever reads a failed test needs more.
        if (record.error !== undefined && record.level === "error") console.error("%s", formatReadable(record));
      },
    },
    cleanup,
  );
  const app = toRunningApp(runtimes[0]);
  const deadLetters = new Set<string>();
  const settled = async (): Promise<void> => {
    await settle(runtimes, deadLetters);
    await Promise.all(runtimes.map(({ revocations }) => revocations?.catchUp()));
  };

  const as = ({ id, roles = [], permissions, tenant = DEFAULT_TENANT }: TestCaller, extras?: Extras): TestClient => ({
    call: (method, request, options) =>
      app.call(method, request, {
        ...options,
        tenant,
        caller: id === undefined ? undefined : { id, roles, permissions, ...extras },
      }),
    async graphql(query, { variables, version, ...rest } = {}) {
      const headers = new Headers({ "content-type": "application/json", "x-tenant": tenant, ...rest.headers });
      if (id !== undefined) {
        headers.set(
          "authorization",
          `Bearer ${await app.issueToken({ id, roles, permissions, tenant }, extras)}`,
        );
      }
      const url = `http://localhost${version === undefined ? "" : `/v${version}`}/graphql`;
      const response = await app.fetch(
        new Request(url, { method: "POST", headers, body: JSON.stringify({ query, variables }) }),
      );
      if (!response.headers.get("content-type")?.startsWith("text/event-stream")) return await response.json();
      await response.body?.cancel();
      throw new TypeError(
        "graphql() gives one answer, so it cannot follow a subscription. Read its stream with call().",
      );
    },
    async fetch(input, init) {
      const request = toRequest(input, init);
      if (tenant !== DEFAULT_TENANT) request.headers.set("x-tenant", tenant);
      if (id !== undefined) {
        const token = await app.issueToken({ id, roles, permissions, tenant }, extras);
        request.headers.set("authorization", `Bearer ${token}`);
      }
      return await app.fetch(request);
    },
    emit: (event, fields, options) =>
      inject(runtimes, event, fields, { ...options, tenant, now: clock.now() }).then(settled),
  });

  const owned = cleanup.move();
  return {
    ...as({}),
    as(user: TestCaller, options?: Extras) {
      refuseUnknown("as()", options, { session: true, claims: true });
      if (user.id !== undefined || !(user.roles?.length || user.permissions?.length)) return as(user, options);
      throw new TypeError("A caller without an id is anonymous, and has no roles or permissions. Give it an id.");
    },
    clock,
    logs,
    // A server that mounts it passes its own request, and where that has come from.
    fetch: (input: string | URL | Request, more?: RequestInit & ConnectionInfo) =>
      input instanceof Request && (!more || "remoteAddr" in more) ? app.fetch(input, more) : as({}).fetch(input, more),
    listen: app.listen,
    issueToken: app.issueToken,
    settle: settled,
    async emitted(event) {
      await settled();
      return [...published.values()].filter(({ type }) => type === event.typeName).map(({ payload }) =>
        fromBinary(event, payload)
      );
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

function toRequest(input: string | URL | Request, init: RequestInit | undefined): Request {
  return new Request(input instanceof Request ? input : new URL(input, "http://localhost"), init);
}

function placementSetting(): Placement {
  const value = Deno.env.get("TENON_TEST_PLACEMENT")?.trim().toLowerCase() || "local";
  if (value === "local" || value === "connect" || value === "grpc") return value;
  throw new Error(`TENON_TEST_PLACEMENT is "${value}". Use local, connect or grpc.`);
}

/** The value of a result that must be a success. */
export function valueOf<T>(result: Result<T>): T {
  if (result.ok) return result.value;
  const { code, reason, message, fields = [] } = result.failure;
  const violations = fields.map(({ path, message }) => `\n  ${path}: ${message}`).join("");
  throw new Error(`Expected a success, but got ${code} ${reason}: ${message}${violations}`);
}
