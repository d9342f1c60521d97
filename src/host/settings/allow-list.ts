import * as v from "valibot";
import { StartupError } from "../../mediator/declare/startup-error.ts";

/** Apollo's persisted query manifest, or the map from hash to query that Relay and GraphQL Code Generator write. */
const Manifest = v.pipe(
  v.string(),
  v.transform((text) => text.replace(/^\uFEFF/, "")),
  v.parseJson(),
  v.union([
    v.pipe(
      v.object({ operations: v.array(v.object({ id: v.string(), body: v.string() })) }),
      v.transform(({ operations }) => operations.map(({ id, body }) => [id, body])),
    ),
    v.pipe(v.record(v.string(), v.string()), v.transform((queries) => Object.entries(queries))),
  ]),
);

export async function readAllowList(path: string): Promise<Map<string, string>> {
  const text = await Deno.readTextFile(path).catch((cause) => {
    throw new StartupError([`Cannot read TENON_GRAPHQL_ALLOW_LIST: ${cause.message}. Check the path.`], { cause });
  });
  const manifest = v.safeParse(Manifest, text);
  if (manifest.success) {
    return new Map(manifest.output.map(([id, query]) => [id.toLowerCase().replace(/^sha256:/, ""), query]));
  }
  throw new StartupError([
    `"${path}" is not an allow-list. Write UTF-8 JSON of the form { "<SHA-256 hash>": "<query>" }.`,
  ]);
}
