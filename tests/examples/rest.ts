import { type Application, defineApp, type Module } from "@tenon/core";

export function withOwnFailures(modules: Module[]): Application {
  return defineApp({
    modules,
    http: {
      failure({ reason, detail, fields }) {
        if (fields.length === 0) return { error: { code: reason, message: detail } };
        return Response.json({ errors: fields }, { status: 422 });
      },
    },
  });
}
