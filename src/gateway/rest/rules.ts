import { type DescMethod, getOption, hasOption } from "@bufbuild/protobuf";
import { methodName } from "../../mediator/declare/operation.ts";
import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { http } from "../rpc/standard/gen/google/api/annotations_pb.ts";
import type { HttpRule } from "../rpc/standard/gen/google/api/http_pb.ts";
import { type HttpBinding, WHERE_ANNOTATED } from "./options.ts";

/** A binding as it was written, in an option or in an annotation. */
export interface Rule {
  readonly method: string;
  readonly path: string;
  readonly body: string;
  readonly responseBody: string;
  readonly status: number;
}

const METHODS = ["get", "post", "put", "patch", "delete"] as const;
const OPTIONS: OptionNames<HttpBinding> = {
  get: true,
  post: true,
  put: true,
  patch: true,
  delete: true,
  custom: true,
  body: true,
  responseBody: true,
  status: true,
};
const VERSION = /(?<=\/)v\d+(?:p\d+)?(?:(?:alpha|beta)\d*)?(?=[/:]|$)/;
const IN_PACKAGE = /(?<=^|\.)v\d+\w*(?=\.|$)/;

/** The rules of a method's `google.api.http` option, the main one first. */
export function annotationOf(method: DescMethod): Rule[] {
  const flatten = ({ pattern, body, responseBody, additionalBindings }: HttpRule): Rule[] => {
    const { kind, path } = pattern.case === "custom" ? pattern.value : { kind: pattern.case, path: pattern.value! };
    const own = kind === undefined ? [] : [{ method: kind.toUpperCase(), path, body, responseBody, status: 200 }];
    return [...own, ...additionalBindings.flatMap(flatten)];
  };
  return hasOption(method, http) ? flatten(getOption(method, http)) : [];
}

/** What an operation's `http` option stands for. A text is a problem, as words that follow the operation's name. */
export function rulesOf({ method, exposure, adapters, info }: MethodEndpoint): (Rule | string)[] {
  if (!exposure.http) return [];
  const inherited = adapters.length > 0 && adapters[0].exposure.http === undefined;
  const version = IN_PACKAGE.exec(method.parent.file.proto.package)?.[0] ?? `v${info.version}`;
  const inOwnVersion = (rule: Rule): Rule =>
    inherited && typeof rule.path === "string" ? { ...rule, path: rule.path.replace(VERSION, version) } : rule;

  return [exposure.http].flat().flatMap((given): (Rule | string)[] => {
    if (given !== true && (typeof given !== "object" || given === null)) {
      return [`has http: ${JSON.stringify(given)}. Write true, or a method and a path, such as { get: "/v1/notes" }.`];
    }
    refuseUnknown(`The http of ${methodName(method)}`, given, OPTIONS);
    const options: HttpBinding = given === true ? {} : given;
    const completed = (rule: Rule): Rule => ({
      ...rule,
      body: options.body ?? rule.body,
      responseBody: options.responseBody ?? rule.responseBody,
      status: options.status ?? rule.status,
    });
    const written = writtenIn(options);
    if (written.length > 1) return ["has several methods in one http. Give a list, with one method in each entry."];
    if (written.length === 1) return written.map(inOwnVersion).map(completed);
    const own = annotationOf(method);
    const newer = inherited ? adapters.map(({ to }) => annotationOf(to)).find((rules) => rules.length > 0) : undefined;
    const annotated = own.length > 0 ? own : newer?.map(inOwnVersion) ?? [];
    if (annotated.length > 0 || given === WHERE_ANNOTATED) return annotated.map(completed);
    return ['has http, but no google.api.http annotation. Add one, or give a path, such as { get: "/v1/notes" }.'];
  });
}

function writtenIn(options: HttpBinding): Rule[] {
  const patterns = METHODS.filter((kind) => options[kind] !== undefined).map((kind) => ({
    kind,
    path: options[kind]!,
  }));
  return [...patterns, ...options.custom ? [options.custom] : []].map(({ kind = "", path }) => {
    const method = kind.toUpperCase();
    return { method, path, body: /^(POST|PUT|PATCH)$/.test(method) ? "*" : "", responseBody: "", status: 200 };
  });
}
