import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { fileURLToPath } from "node:url";
import { compileProtos } from "../../../src/cli/protos/compile-protos.ts";
import { toEndpoint } from "../../../src/mediator/dispatch/endpoint.ts";

/** Strict, so that a misspelt keyword, an unknown format or a keyword beside the wrong type is an error. */
export function compile(schema) {
  const options = { strictTypes: true, allowUnionTypes: true, allErrors: true, ownProperties: true };
  return addFormats(new Ajv2020(options)).compile(schema);
}

export function endpointOf(operation) {
  return toEndpoint({ name: "forms", handlers: [operation] }, operation);
}

export async function loadForms() {
  const { services, comments } = await compileProtos([fileURLToPath(new URL("proto", import.meta.url))]);
  const [v1, v2, oldRules] = ["v1.Form", "v2.Form", "v1.Rule"].map((name) =>
    services.find(({ typeName }) => typeName.includes(name))
  );
  return { v1, v2, oldRules, comments };
}
