import { fromJson, toJson } from "@bufbuild/protobuf";
import { anyone, command, defineModule, ok, query, stream } from "@tenon/core";
import assert from "node:assert/strict";
import { compileProtos } from "../../../src/cli/protos/compile-protos.ts";
import { ROOT } from "../../support/places.ts";

export const PROTOS = `${ROOT}tests/gateway/rest/protos`;
const { services } = await compileProtos([PROTOS]);
export const [DepotService, OddService] = ["DepotService", "OddService"]
  .map((name) => services.find((service) => service.name === name));
export const Depot = DepotService.method;

/** Each operation follows its annotation and echoes, unless its options are overridden. */
export function depot({ find, store, updateCrate, watch, download } = {}) {
  const echo = { access: anyone, http: true, handle: (request) => ok(request) };
  const items = { ...echo, handle: ({ tags }) => ReadableStream.from(tags.map((name) => ok({ name }))) };
  return defineModule({
    name: "depot",
    handlers: [
      query(Depot.find, { ...echo, ...find }),
      command(Depot.store, { ...echo, ...store }),
      command(Depot.updateCrate, { ...echo, ...updateCrate }),
      command(Depot.copy, { ...echo, handle: ({ content }) => ok(content) }),
      stream(Depot.watch, { ...items, ...watch }),
      stream(Depot.download, { ...items, ...download }),
    ],
  });
}

/** The JSON of a success, without the fields that hold their default. */
export async function answerOf(response, desc = Depot.find.output) {
  response = await response;
  const json = await response.json();
  assert.equal(response.status, 200, JSON.stringify(json));
  return toJson(desc, fromJson(desc, json));
}
