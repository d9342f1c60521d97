import { split } from "change-case";
import { join } from "node:path";
import { parseTemplate, pathFor, type Template } from "../../gateway/paths/template.ts";
import { suggestion } from "../arguments.ts";
import { CliError } from "../cli-error.ts";
import { exists } from "../files.ts";
import { type Names, toNames } from "./names.ts";
import type { Target } from "./target.ts";

/** Not every word that could be a method, or a module's name or a slip would pass for one. */
const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY"];
const MAX_NAME_LENGTH = 60;
/** These would make the code look other than it is. */
const CONTROL = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/u;

export interface NewRoute {
  readonly module: string | undefined;
  readonly method: string;
  readonly path: string;
  readonly template: Template;
  readonly names: Names;
}

/** `billing POST /invoices`, with or without the module. The method and the path may be one word. */
export function readRoute(typed: readonly string[], flags: { module?: string; name?: string }): NewRoute {
  const words = typed.flatMap((word) => /^(\w+)\s+(\/.*)$/s.exec(word.trim())?.slice(1) ?? word.trim());
  if (flags.module !== undefined) words.unshift(flags.module);
  const [path, word, module, extra] = words.toReversed();
  const usage = 'as in "tenon add route billing POST /invoices"';
  if (word === undefined || extra !== undefined || word.startsWith("/")) {
    throw new CliError(`Give a module, a method and a path, ${usage}. Put a path with spaces or "*" in quotes.`, 2);
  }
  const method = word.toUpperCase();
  if (!METHODS.includes(method)) {
    throw new CliError(
      `${JSON.stringify(word)} is not one of ${METHODS.join(", ")}.${suggestion(method, METHODS)} ` +
        `Give a method and then a path, ${usage}.`,
      2,
    );
  }
  const template = CONTROL.test(path) ? "has a control character in its path. Remove it." : parseTemplate(path);
  if (typeof template === "string") throw new CliError(`The route ${method} ${JSON.stringify(path)} ${template}`, 2);
  return { module, method, path, template, names: toNames(flags.name ?? nameOf(method, template)) };
}

/** Such as `put products by id image`. */
function nameOf(method: string, { segments, variables, verb = "" }: Template): string {
  const parts = segments.map((segment, index) => {
    if (typeof segment !== "string") return segment.literal;
    const variable = variables.find(({ end }) => end === index + 1);
    return variable ? `by ${variable.name}` : "any";
  });
  const plain = [method, ...parts.length > 0 ? parts : ["root"], verb].join(" ").normalize("NFKD")
    .replace(/\p{M}/gu, "").replace(/[^a-z\d]+/gi, " ");
  return split(plain).join(" ").toLowerCase().slice(0, MAX_NAME_LENGTH);
}

/** A route that answers a signed-in caller with its path's parameters, to be made into something. */
export async function addRoute(target: Target, { method, path, template, names }: NewRoute): Promise<void> {
  const constant = await target.constantFor(names.camel, "Route");
  const file = `${target.folder}/${names.kebab}.ts`;
  if (await exists(join(target.draft.root, file))) {
    throw new CliError(`${file} exists already. Nothing was changed. If this is another route, name it with --name.`);
  }
  await target.draft.create(
    file,
    `import { authenticated, route } from "@tenon/core";

export const ${constant} = route("${method}", ${JSON.stringify(path)}, {
  access: authenticated,
  handle(_request, { params }) {
    return Response.json(params);
  },
});
`,
  );
  await target.register("handlers", constant, file);

  const send = `fetch(${JSON.stringify(pathFor(template, () => "42"))}, { method: "${method}" })`;
  await target.createTest(
    names.kebab,
    'import { testApp } from "@tenon/core/testing";\nimport assert from "node:assert/strict";',
    (start) =>
      `Deno.test(${JSON.stringify(`${method} ${path} answers a signed-in caller, and nobody else`)}, async () => {
  ${start}
  const answered = await app.as({ id: "ann" }).${send};
  assert.equal(answered.status, 200);
  const refused = await app.${send};
  assert.equal(refused.status, 401);
});
`,
  );
}
