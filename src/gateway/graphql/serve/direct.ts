import type { ExecutionResult } from "graphql";
import { type FetchAPI, type GraphQLParams, type Plugin, processRegularResult } from "graphql-yoga";
import { LRUCache } from "lru-cache";
import { plainResponse } from "../../intake/body/plain-body.ts";
import type { Intake } from "../../intake/intake.ts";
import type { GraphqlContext } from "../execute/context.ts";
import { completeErrors, maskError } from "../execute/error-format.ts";
import { KnownOperations } from "../execute/known-operations.ts";
import { withLeftOut } from "../execute/left-out.ts";
import type { PersistedQueries } from "../execute/persisted-queries.ts";
import { runPlan } from "../execute/run-plan.ts";
import { withinSize } from "../guards/answer-size.ts";
import type { GraphqlLimits } from "../guards/guards.ts";
import { meantParams } from "./over-http.ts";
import { type Reach, watchPlugins } from "./plugin-reach.ts";
import { readParams } from "./read-params.ts";

export interface DirectOptions {
  readonly limits: GraphqlLimits;
  readonly persisted: PersistedQueries;
  readonly cacheBytes: number;
  /** The application's. */
  readonly plugins: readonly Plugin[];
}

interface MediaType {
  readonly name: string;
  readonly contentType: string;
}

type Answer = Response | Promise<Response>;

/** Hands a request to Yoga, and shows `onRequest` the copy that Yoga gets. */
export type Stock = (onRequest?: (request: Request) => void) => Answer;

const JSON_RESPONSE = /^(application\/(?:graphql-response\+)?json); charset=utf-8$/;

const newObject = (): Record<string, unknown> => ({});

/**
 * Answers again what Yoga has answered before, with as little of Yoga as the application's plugins allow. Yoga parses,
 * validates and admits each operation first, and picks the media type for each `Accept` header. Whatever is new or
 * wrong goes to Yoga.
 */
export class DirectPath {
  /** They must come after the guards, and before the application's. */
  readonly plugins: readonly Plugin[];
  readonly #intake: Intake;
  readonly #persisted: PersistedQueries;
  readonly #known: KnownOperations;
  readonly #answerBytes: number;
  readonly #mediaTypes = new LRUCache<string, MediaType>({ max: 100 });
  /** The requests that are passing the plugins' `onRequest`, with their bodies. */
  readonly #passing = new WeakMap<Request, Uint8Array | undefined>();
  readonly #findReach: () => Reach;
  #reach: Reach | undefined;

  constructor(intake: Intake, { limits, persisted, cacheBytes, plugins }: DirectOptions) {
    this.#intake = intake;
    this.#persisted = persisted;
    this.#answerBytes = limits.answerBytes;
    this.#known = new KnownOperations(limits, intake.messageLimits, cacheBytes);
    const watch = watchPlugins(plugins);
    this.#findReach = watch.reach;
    this.plugins = [watch.plugin, this.#known.plugin, this.#handler as Plugin];
  }

  serve(request: Request, body: Uint8Array | undefined, context: GraphqlContext, stock: Stock): Answer {
    switch (this.#reach ??= this.#findReach()) {
      case "none":
        return this.#answer(request, body, context, stock);
      case "http":
        return stock((copy) => this.#passing.set(copy, body));
      case "operation":
        return stock();
    }
  }

  /** Takes the place of Yoga's handler between `onRequest` and `onResponse`, for a request that no plugin replaces. */
  readonly #handler: Plugin<Record<never, never>, GraphqlContext> = {
    onRequest: ({ request: original, requestHandler, setRequestHandler }) => {
      if (!this.#passing.has(original)) return;
      setRequestHandler((request, context, ...rest) => {
        const stock = (): Answer => requestHandler(request, context, ...rest);
        if (request !== original || request.bodyUsed) return stock();
        // Yoga leaves these in the context, where `onResponse` finds them.
        const show = (params: GraphQLParams): unknown => Object.assign(context, { request, params });
        return this.#answer(request, this.#passing.get(request), context, stock, show);
      });
    },
  };

  #answer(
    request: Request,
    body: Uint8Array | undefined,
    context: GraphqlContext,
    stock: () => Answer,
    onParams?: (params: GraphQLParams) => void,
  ): Answer {
    const accept = request.headers.get("accept") ?? "";
    const mediaType = this.#mediaTypes.peek(accept);
    if (!mediaType) return this.#learnMediaType(accept, context, stock);
    const params = readParams(request, body);
    const query = params && this.#persisted.queryOf(params);
    const bound = query && this.#known.admit(query, params, request.method === "POST");
    if (!bound) return stock();
    onParams?.(meantParams({ ...params, query }));
    return runPlan(bound, context, newObject).then((result) => this.#respond(result, mediaType, context));
  }

  async #learnMediaType(accept: string, context: GraphqlContext, stock: () => Answer): Promise<Response> {
    const response = await stock();
    // A batch is answered in JSON, whatever the client prefers.
    if (context.exchange.turns) return response;
    const chosen = JSON_RESPONSE.exec(response.headers.get("content-type") ?? "");
    if (response.status === 200 && chosen) this.#mediaTypes.set(accept, { name: chosen[1], contentType: chosen[0] });
    return response;
  }

  #respond(planned: ExecutionResult, { name, contentType }: MediaType, context: GraphqlContext): Response {
    const result = withinSize(withLeftOut(planned, context), context, this.#answerBytes);
    if (!result.errors) return plainResponse(JSON.stringify(result), contentType);
    const errors = result.errors.map((error) => maskError(error, context, this.#intake.log));
    const completed = completeErrors({ ...result, errors }, context.exchange.origin.requestId);
    // Yoga uses only `Response` of the fetch API here.
    return processRegularResult(completed, { Response } as FetchAPI, name);
  }
}
