import { Validator } from "@seriousme/openapi-schema-validator";
import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import assert from "node:assert/strict";

export async function served(app, query = "") {
  const response = await app.fetch(new Request(`http://localhost/openapi.json${query}`));
  assert.equal(response.status, 200);
  return await response.json();
}

export function operationsIn({ paths }) {
  return Object.entries(paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => ({ path, method, ...operation }))
  );
}

/** The standard's own schema, and its rules that a schema cannot state. */
export async function assertValid(document) {
  const validator = new Validator();
  assert.deepEqual(await validator.validate(structuredClone(document)), { valid: true });
  validator.resolveRefs();
  const assertUnique = (values) => assert.deepEqual(values, [...new Set(values)]);
  const operations = operationsIn(document);
  assertUnique(operations.map(({ operationId }) => operationId));
  assertUnique(Object.keys(document.paths).map((path) => path.replace(/\{.*?\}/g, "{}")));
  for (const { path, parameters, security } of operations) {
    assertUnique(parameters.map((each) => `${each.in} ${each.name}`));
    const inPath = parameters.filter((each) => each.in === "path").map(({ name }) => name);
    assert.deepEqual(inPath, path.match(/(?<=\{).*?(?=\})/g) ?? []);
    for (const name of security.flatMap(Object.keys)) assert.ok(document.components.securitySchemes[name]);
  }
}

/** Asserts that the document has an answer's status and media type, and that its body, or each event, fits. */
export function answerChecker(document) {
  const ajv = addFormats(new Ajv2020({ strict: false })).addSchema(document, "api");
  const escaped = (text) => encodeURIComponent(text.replaceAll("/", "~1"));
  return async (method, path, response) => {
    const { responses } = document.paths[path][method];
    const status = [response.status, ...response.ok ? [] : ["default"]].find((each) => responses[each]);
    assert.ok(status, `${method} ${path} does not have the status ${response.status}`);
    const place = responses[status].$ref ?? `#/paths/${escaped(path)}/${method}/responses/${status}`;
    const type = response.headers.get("content-type");
    const fits = ajv.compile({ $ref: `api${place}/content/${escaped(type)}/schema` });
    const text = await response.text();
    for (const json of type === "text/event-stream" ? text.match(/(?<=^data: ).*/gm) : [text]) {
      assert.ok(fits(JSON.parse(json)), `${method} ${path}: ${ajv.errorsText(fits.errors)} in ${json}`);
    }
    return status;
  };
}
