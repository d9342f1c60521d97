import { safeObjectProperty } from "@bufbuild/protobuf/reflect";
import type { Names } from "./names.ts";
import type { Target } from "./target.ts";

export const READS = " {\n    option idempotency_level = NO_SIDE_EFFECTS;\n  }";

/** An operation that answers a signed-in caller with the id that it was given, to be made into something. */
export async function addOperation(
  target: Target,
  kind: "command" | "query" | "stream",
  { pascal, camel, kebab }: Names,
): Promise<void> {
  const [request, response] = [`${pascal}Request`, `${pascal}Response`];
  await target.addToContract([pascal, request, response], {
    methods: `  rpc ${pascal}(${request}) returns (${kind === "stream" ? "stream " : ""}${response})${
      kind === "query" ? READS : ";"
    }`,
    messages: [request, response].map((name) => `message ${name} {\n  string id = 1;\n}`).join("\n\n"),
  });

  const service = target.service.name;
  const method = `${service}.method.${safeObjectProperty(camel)}`;
  const constant = await target.constantFor(camel, "Operation");
  const file = `${target.folder}/${kebab}.ts`;
  await target.draft.create(
    file,
    `import { authenticated, ${kind}, ok } from "@tenon/core";
import * as v from "valibot";
${target.importOf(service)}

export const ${constant} = ${kind}(${method}, {
  access: authenticated,
  input: v.object({ id: v.pipe(v.string(), v.nonEmpty()) }),
  graphql: true,
  ${kind === "stream" ? "async *handle({ id }) {\nyield ok({ id });\n}" : "handle({ id }) {\nreturn ok({ id });\n}"},
});
`,
  );
  await target.register("handlers", constant, file);

  const answer = (caller: string): string => {
    const call = `${caller}.call(${method}, { id: "42" })`;
    return kind === "stream" ? `(await Array.fromAsync(${call}))[0]` : `await ${call}`;
  };
  await target.createTest(
    kebab,
    `import { testApp, valueOf } from "@tenon/core/testing";\nimport assert from "node:assert/strict";\n${
      target.importOf(service)
    }`,
    (start) =>
      `Deno.test("${pascal} answers a signed-in caller, and nobody else", async () => {
  ${start}
  assert.equal(valueOf(${answer('app.as({ id: "ann" })')}).id, "42");
  const refused = ${answer("app")};
  assert.equal(refused.ok || refused.failure.code, "UNAUTHENTICATED");
});
`,
  );
}
