import type { Spec } from "./operation.ts";

/** An HTTP method and a path with a handler of their own. List it in a module's `handlers`. */
export interface HttpRoute {
  readonly kind: "route";
  readonly http: { readonly method: string; readonly path: string };
  readonly writes: boolean;
  readonly spec: Spec;
}

/** Such as `PUT /products/{id}/image`. */
export function routeName({ http }: HttpRoute): string {
  return `${http.method} ${http.path}`;
}
