import type { DescMethod } from "@bufbuild/protobuf";
import type { ProblemDetails } from "../intake/problem.ts";

/** One method and path of an operation. Without a path, the other options apply to the contract's annotation. */
export interface HttpBinding {
  readonly get?: string;
  readonly post?: string;
  readonly put?: string;
  readonly patch?: string;
  readonly delete?: string;
  /** Any other HTTP method, or `*` for all. */
  readonly custom?: { readonly kind: string; readonly path: string };
  /** The request's field that the body holds, `*` for all, or `""` for none. Default: `*` for POST, PUT and PATCH. */
  readonly body?: string;
  /** The response's field that is sent in place of the whole. */
  readonly responseBody?: string;
  /** The status of a success. Default: 200. */
  readonly status?: number;
}

export type HttpOption = boolean | HttpBinding | readonly HttpBinding[];

/** What an application says of its REST API as a whole. */
export interface HttpOptions {
  /**
   * Replaces problem details, also those of routes. It returns a JSON body, which is sent with the problem's status, a
   * whole `Response`, or nothing to keep them.
   */
  readonly failure?: (problem: ProblemDetails) => unknown;
}

/** For all methods of an existing service: each annotation is followed, and one that cannot be is only a warning. */
export const WHERE_ANNOTATED: HttpOption = Object.freeze({});

declare module "../../mediator/declare/operation.ts" {
  interface Exposure<M extends DescMethod> {
    /** Serves the operation over REST. `true` follows its `google.api.http` annotation. */
    readonly http?: boolean | HttpBinding | readonly HttpBinding[];
  }
}
