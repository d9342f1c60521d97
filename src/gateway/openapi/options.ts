import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";

/** What the OpenAPI document cannot learn from the contracts. */
export interface OpenApiOptions {
  /** Default: `API`. */
  readonly title?: string;
  /** Default: the newest API version, such as `2.0`. */
  readonly version?: string;
  /** In Markdown. */
  readonly description?: string;
  /** Where the API is served. Default: where the document is. */
  readonly servers?: readonly string[];
  /** The JSON Schema of the bodies that `http.failure` makes. Default: any JSON. */
  readonly failure?: Readonly<Record<string, unknown>>;
  /** `false` serves no `/openapi.json` in production. */
  readonly public?: boolean;
}

const OPTIONS: OptionNames<OpenApiOptions> = {
  title: true,
  version: true,
  description: true,
  servers: true,
  failure: true,
  public: true,
};

export const OPENAPI_PATH = "/openapi.json";

export function checkOpenApiOptions(options: OpenApiOptions): void {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(
      "The application's openapi is no object. REST always has a document: { public: false } hides it in production.",
    );
  }
  refuseUnknown("The application's openapi", options, OPTIONS);
  const { title = "", version = "", description = "", servers = [] } = options;
  if (!Array.isArray(servers) || [title, version, description, ...servers].some((it) => typeof it !== "string")) {
    throw new TypeError(
      'The application\'s openapi takes text, as in { title: "Shop", version: "1.2", servers: ["https://example.com"] }.',
    );
  }
  if (!["undefined", "boolean"].includes(typeof options.public)) {
    throw new TypeError("The application's openapi.public is neither true nor false.");
  }
  const { failure = {} } = options;
  if (typeof failure !== "object" || failure === null || "~standard" in failure) {
    throw new TypeError('The application\'s openapi.failure is no JSON Schema. Write one, such as { type: "object" }.');
  }
}
