// The parts of OpenAPI 3.1 that Tenon writes.
import type { JsonSchema } from "../json-schema/json-schema.ts";

export interface Reference {
  readonly $ref: string;
}

export type Content = Readonly<Record<string, { readonly schema?: JsonSchema }>>;

export interface HeaderObject {
  readonly description?: string;
  readonly schema: JsonSchema;
}

export interface ParameterObject extends HeaderObject {
  readonly name: string;
  readonly in: "path" | "query" | "header";
  readonly required?: boolean;
  readonly deprecated?: boolean;
  readonly style?: "deepObject";
  readonly explode?: boolean;
}

export interface ResponseObject {
  readonly description: string;
  readonly headers?: Readonly<Record<string, HeaderObject>>;
  readonly content?: Content;
}

/** Any one of them lets a caller in. An empty one stands for no credential. */
export type Security = readonly Readonly<Record<string, readonly string[]>>[];

export interface OperationObject {
  readonly operationId: string;
  readonly tags: readonly string[];
  readonly summary: string;
  readonly description: string;
  readonly deprecated?: boolean;
  readonly security: Security;
  readonly parameters?: readonly ParameterObject[];
  readonly requestBody?: { readonly required: boolean; readonly content: Content };
  readonly responses: Readonly<Record<string, ResponseObject | Reference>>;
}

export type SecurityScheme =
  & { readonly description?: string }
  & (
    | { readonly type: "http"; readonly scheme: string }
    | { readonly type: "apiKey"; readonly in: "header" | "cookie"; readonly name: string }
    | { readonly type: "openIdConnect"; readonly openIdConnectUrl: string }
  );

export interface OpenApiDocument {
  readonly openapi: string;
  readonly info: { readonly title: string; readonly version: string; readonly description?: string };
  readonly servers: readonly { readonly url: string }[];
  readonly tags: readonly { readonly name: string; readonly description?: string }[];
  /** By path, and then by method in lower case. */
  readonly paths: Readonly<Record<string, Readonly<Record<string, OperationObject>>>>;
  readonly components: {
    readonly schemas: Readonly<Record<string, JsonSchema>>;
    readonly responses: Readonly<Record<string, ResponseObject>>;
    readonly securitySchemes: Readonly<Record<string, SecurityScheme>>;
  };
}
