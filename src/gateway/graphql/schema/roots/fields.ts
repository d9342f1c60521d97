import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { methodName } from "../../../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { type AnyMessage, FieldValueError } from "../../../../mediator/values/messages.ts";
import { badValue, toRequest } from "../../../../mediator/values/requests.ts";
import {
  type Awaitable,
  type Failed,
  FailureError,
  ok,
  type Result,
  withFields,
} from "../../../../mediator/values/result.ts";
import { uploadLimitOf } from "../../../contracts/upload-limits.ts";
import type { PackedValues } from "../../../intake/body/packed-values.ts";
import { resolveMasks } from "../../../masks/requests.ts";
import { type Exchange, exchangeOf } from "../../execute/context.ts";
import type { Connections } from "../connections/connections.ts";
import { generated } from "../generated.ts";
import type { InputField, Inputs, Values } from "../types/inputs.ts";
import type { Leaves, Ref } from "../types/leaves.ts";
import { checkCount, connectionArguments, type Listing, listingOf } from "../connections/listing.ts";
import { DEPRECATED, type Model } from "../model/model.ts";
import type { Builder } from "../options.ts";
import type { Outputs } from "../types/outputs.ts";
import { fetchPage } from "../connections/pages.ts";
import { optionsOf, rootOf, type RootPlace } from "./place.ts";
import { updateMaskFiller } from "./update-mask.ts";

/** How an operation appears among the root fields. */
export interface RootField extends RootPlace {
  readonly route: MethodEndpoint;
  readonly result: DescField | undefined;
  /** Set if the field is a connection. */
  readonly listing: Listing | undefined;
}

export interface SchemaParts {
  readonly builder: Builder;
  readonly model: Model;
  readonly leaves: Leaves;
  readonly outputs: Outputs;
  readonly inputs: Inputs;
  readonly connections: Connections;
}

export function planRootField(route: MethodEndpoint, model: Model): RootField {
  const { method } = route;
  const options = optionsOf(route);
  const resultName: string | undefined = options.result;
  const result = resultName === undefined ? undefined : method.output.field[resultName];
  if (resultName !== undefined && (!result || model.isHidden(result))) {
    model.problems.push(`${methodName(method)} exposes "${resultName}", which is hidden or not in its response.`);
  }
  const { root, name } = rootOf(route, model.mapping);
  const connects = root === "Query" && !result && options.connection !== false;
  const listing = connects ? listingOf(route, options, model) : undefined;
  checkCount(route, options, listing, model);
  return { route, root, name, result, listing };
}

/** The messages and enums that a root field shows under their own names. */
export function typesOf(
  { route: { method }, root, result, listing }: RootField,
  model: Model,
): (DescMessage | NonNullable<DescField["enum"]>)[] {
  const inside = (desc: DescMessage): ReturnType<typeof typesOf> =>
    model.members(desc).flatMap(({ field }) => field.message ?? field.enum ?? []);
  const output = listing
    ? [
      ...inside(method.output).filter((desc) => desc !== listing.wrapper?.message),
      ...listing.wrapper ? [listing.items.message ?? listing.items.enum ?? []].flat() : [],
    ]
    : result
    ? [result.message ?? result.enum ?? []].flat()
    : [method.output];
  return [...root === "Mutation" ? [method.input] : inside(method.input), ...output];
}

export function addRootField(field: RootField, parts: SchemaParts): void {
  const { builder, model, outputs, connections } = parts;
  const { route, root, name, result, listing } = field;
  const { method } = route;
  const { args, toInit } = requestOf(field, parts);
  const output = listing ? undefined : result ? outputs.ofField(result) : outputs.ofMessage(method.output);
  const type = output?.type ?? connections.typeOf(listing!);

  const rename = (failed: Failed): Failed => {
    const { failure } = failed;
    const fields = failure.fields.map((each) => ({ ...each, path: model.graphqlPath(method.input, each.path) }));
    if (fields.every(({ path }, index) => path === failure.fields[index].path)) return failed;
    return withFields(failed, fields);
  };

  const send = (values: Values, exchange: Exchange, page?: Values): Awaitable<Result<unknown>> => {
    const init = toInit(values, exchange.packed);
    const request = init.ok ? toRequest(method.input, page ? Object.assign(init.value, page) : init.value) : init;
    return request.ok ? exchange.dispatch(route, request.value) : request;
  };
  const unwrap = (outcome: Result<unknown>, exchange: Exchange): AnyMessage =>
    exchange.unwrap(outcome.ok ? outcome : rename(outcome)) as AnyMessage;

  const resolve = generated(async (_root: unknown, values: Values, context: unknown): Promise<unknown> => {
    const exchange = exchangeOf(context);
    if (!listing) return output!.read(unwrap(await send(values, exchange), exchange), values, context);
    return await fetchPage(listing, values, {
      send: (page) => send(values, exchange, page),
      unwrap: (outcome) => unwrap(outcome, exchange),
    });
  });

  // Root fields can all be null, so that one failure does not take the other fields' answers with it.
  const nullable = Array.isArray(type) ? { items: false, ...output?.nullable, list: true } : true;
  const define = (t: Ref, resolvers: object): Ref =>
    t.field({
      type,
      nullable,
      description: model.comments[`${method.parent.typeName}.${method.name}`],
      deprecationReason: method.deprecated || method.parent.deprecated ? DEPRECATED : undefined,
      args: Object.fromEntries(args.map(([name, definition]) => [name, t.arg(definition)])),
      extensions: { fetches: true, maxUploadBytes: uploadLimitOf(route), pageSizes: listing?.sizes },
      ...resolvers,
    });
  if (root === "Query") builder.queryField(name, (t) => define(t, { resolve }));
  else if (root === "Mutation") builder.mutationField(name, (t) => define(t, { resolve }));
  else {
    builder.subscriptionField(name, (t) =>
      define(t, {
        subscribe: async (_root: unknown, values: Values, context: unknown) =>
          unwrap(await send(values, exchangeOf(context)), exchangeOf(context)),
        resolve: (item: Result<AnyMessage>, values: Values, context: unknown) =>
          output!.read(exchangeOf(context).unwrap(item), values, context),
      }));
  }
}

/** A root field's arguments, and the way from their values to its request. */
function requestOf(
  { route, root, listing }: RootField,
  { model, leaves, inputs }: SchemaParts,
): { args: [string, InputField][]; toInit(values: Values, packed: PackedValues): Result<Values> } {
  const { input } = route.method;
  const guarded =
    (convert: (values: Values, packed: PackedValues) => unknown) =>
    (values: Values, packed: PackedValues): Result<Values> => {
      try {
        return ok(convert(values, packed) as Values);
      } catch (error) {
        if (error instanceof FieldValueError) return badValue(error);
        if (error instanceof FailureError) return error.failed;
        throw error;
      }
    };

  if (model.members(input).length === 0) return { args: [], toInit: () => ok({}) };
  const leaf = leaves.ofMessage(input);
  if (leaf) {
    const { type, fromGraphql = (value) => value } = leaf;
    return {
      args: [["input", { type, required: true }]],
      toInit: guarded((values, packed) => fromGraphql(values.input, packed)),
    };
  }
  const convert = (values: Values, packed: PackedValues): Values => {
    const init = inputs.convert(input, values, packed);
    resolveMasks(route, init, { naming: model.naming, strict: root === "Mutation" });
    return init;
  };
  if (root === "Mutation") {
    const type = inputs.requestOf(route);
    if (!type) return { args: [], toInit: () => ok({}) };
    const fillMask = updateMaskFiller(route, model);
    const toInit = guarded((values, packed) => {
      const init = convert(values.input as Values, packed);
      fillMask?.(values.input as Values, init);
      return init;
    });
    return { args: [["input", { type, required: true }]], toInit };
  }
  const own = inputs.argumentsOf(route);
  const args = listing ? connectionArguments(listing, own) : own;
  return { args, toInit: guarded(convert) };
}
