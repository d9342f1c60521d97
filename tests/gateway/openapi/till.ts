import { anyone, command, defineApp, defineModule, ok, query } from "@tenon/core";
import { contract } from "../../support/contracts.ts";

export const MESSAGES = {
  Request: "string id = 1; int32 count = 2; repeated Line lines = 3",
  Response: "string id = 1; Line line = 2",
  Line: "string text = 1; repeated Line parts = 2",
};

/** The command `place` and the query `look` in one version, each with its options. */
export function handlers({ place, look, messages, version } = {}) {
  const methods = contract({ ...MESSAGES, ...messages }, version);
  const common = { access: anyone, handle: ({ id }) => ok({ id: version ?? id }) };
  return [
    command(methods.place, { ...common, http: { post: "/bills" }, ...place }),
    query(methods.look, { ...common, http: { get: "/bills/{id}" }, ...look }),
  ];
}

export function till({ more = [], app, ...options } = {}) {
  return defineApp({ modules: [defineModule({ name: "till", handlers: [...handlers(options), ...more] })], ...app });
}
