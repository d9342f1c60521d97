import type { ExecutionResult } from "graphql";
import { type FetchAPI, type GraphQLParams, type Plugin, processRegularResult } from "graphql-yoga";
import { LRUCache } from "lru-cache";
import { plainResponse } from "../../intake/body/plain-body.ts";
import { mayBeDamaged } from "../../intake/body/utf8.ts";
import type { Intake } from "../../intake/intake.ts";
import type { GraphqlContext } from "../execute/context.ts";
import { completeErrors, maskError } from "../execute/error-format.ts";
import type { PersistedQueries } from "../execute/persisted-queries.ts";
import { type Plan, planOperation } from "../execute/plan.ts";
import { BYTES_PER_CHARACTER } from "../execute/query-cache.ts";
import { bindArguments, runPlan } from "../execute/run-plan.ts";
import { type GraphqlLimits, hasDeepVariables } from "../guards/guards.ts";
import { measure } from "../guards/measure.ts";
import { repeatedValues, type Repeats, repeatsOf } from "../guards/repeated-variables.ts";
import { PARAMETERS } from "./over-http.ts";

export interface DirectOptions {
  readonly limits: GraphqlLimits;
  readonly persisted: PersistedQueries;
  readonly cacheBytes: number;
}

interface Known {
  readonly operationName: string | undefined;
  readonly plan: Plan | undefined;
  /** Whether large pages would take it over the limit, so that each request must be measured. */
  readonly mayCostTooMuch: boolean;
  readonly repeats: Repeats;
}

const BYTES_PER_FIELD = 300;

const JSON_TYPE = /^application\/json(; ?charset=utf-8)?$/;
const JSON_RESPONSE = /^(application\/(?:graphql-response\+)?json); charset=utf-8$/;
const decoder = new TextDecoder();

/**
 * Answers again what Yoga has answered before, without its plugin pipeline. Yoga parses, validates and admits each
 * operation first, and picks the media type for each `Accept` header. Whatever is new or wrong goes to Yoga.
 */
export class DirectPath {
  readonly #intake: Intake;
  readonly #options: DirectOptions;
  readonly #known: LRUCache<string, Known>;
  readonly #mediaTypes = new LRUCache<string, string>({ max: 100 });

  constructor(intake: Intake, options: DirectOptions) {
    this.#intake = intake;
    this.#options = options;
    this.#known = new LRUCache({
      maxSize: options.cacheBytes,
      sizeCalculation: ({ plan }, key) => key.length * BYTES_PER_CHARACTER + (plan?.size ?? 0) * BYTES_PER_FIELD,
    });
  }

  /** Learns the operations that reach execution. It must come after the guards. */
  readonly plugin: Plugin = {
    onExecute: ({ args: { schema, document, contextValue } }) => {
      const { query } = contextValue.params;
      const operationName = contextValue.params.operationName ?? undefined;
      const key = keyOf(query!, operationName);
      if (this.#known.has(key)) return;
      const plan = planOperation(schema, document, operationName);
      const names = plan?.operation.variableDefinitions?.map(({ variable }) => variable.name.value) ?? [];
      const worst = measure(schema, document, operationName, Object.fromEntries(names.map((name) => [name, Infinity])));
      const mayCostTooMuch = worst.cost > this.#options.limits.cost;
      this.#known.set(key, { operationName, plan, mayCostTooMuch, repeats: repeatsOf(document, operationName) });
    },
  };

  async serve(
    { headers, bytes }: { readonly headers: Headers; readonly bytes: Uint8Array },
    context: GraphqlContext,
    stock: () => Response | Promise<Response>,
  ): Promise<Response> {
    if (!JSON_TYPE.test(headers.get("content-type")!)) return await stock();
    const accept = headers.get("accept") ?? "";
    const mediaType = this.#mediaTypes.peek(accept);
    if (mediaType === undefined) {
      const response = await stock();
      const chosen = JSON_RESPONSE.exec(response.headers.get("content-type") ?? "")?.[1];
      if (response.status === 200 && chosen) this.#mediaTypes.set(accept, chosen);
      return response;
    }
    const running = this.#run(bytes, context);
    if (!running) return await stock();
    const result = await running;
    if (!result.errors) return plainResponse(JSON.stringify(result), `${mediaType}; charset=utf-8`);
    const errors = result.errors.map((error) => maskError(error, context, this.#intake.log));
    // Yoga uses only `Response` of the fetch API here.
    return processRegularResult(
      completeErrors({ ...result, errors }, context.requestId),
      { Response } as FetchAPI,
      mediaType,
    );
  }

  #run(bytes: Uint8Array, context: GraphqlContext): Promise<ExecutionResult> | undefined {
    const [{ persisted, limits }, { messageLimits }] = [this.#options, this.#intake];
    const params = readParams(bytes);
    const query = params && persisted.queryOf(params);
    if (!query) return undefined;
    const operationName = params.operationName || undefined;
    const known = this.#known.get(keyOf(query, operationName));
    if (!known?.plan || known.operationName !== operationName) return undefined;
    if (hasDeepVariables(params, messageLimits)) return undefined;
    if (repeatedValues(known.repeats, params.variables) > messageLimits.values) return undefined;
    const { plan } = known;
    if (
      known.mayCostTooMuch && measure(plan.schema, plan.document, operationName, params.variables).cost > limits.cost
    ) {
      return undefined;
    }
    const args = bindArguments(plan, params.variables ?? {});
    return args && runPlan(plan, args, context);
  }
}

function keyOf(query: string, operationName: string | undefined): string {
  return `${operationName} ${query}`;
}

/** The parameters of a request, if they are all that they should be. */
function readParams(bytes: Uint8Array): GraphQLParams | undefined {
  const text = decoder.decode(bytes);
  if (mayBeDamaged(text)) return undefined;
  let params: unknown;
  try {
    params = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (!isRecord(params)) return undefined;
  for (const name in params) if (!PARAMETERS.has(name)) return undefined;
  const { query, operationName, variables, extensions } = params;
  const valid = typeof (query ?? "") === "string" && typeof (operationName ?? "") === "string" &&
    isRecord(variables ?? params) && isRecord(extensions ?? params);
  return valid ? params : undefined;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
