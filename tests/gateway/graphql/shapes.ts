import { anyone, command, defineModule, ok, query, stream } from "@tenon/core";
import { buildClientSchema, getIntrospectionQuery } from "graphql";
import { comments } from "../../gen/comments.ts";
import { ShapeService } from "../../gen/shapes/v1/shapes_pb.ts";
import { startApp } from "../../support/apps.ts";

export const Shapes = ShapeService.method;

/** Its operations record their requests in `received`, and answer with `answer` if that is set, or else the request. */
export function shapesApplication(graphql) {
  const state = { received: undefined, answer: undefined };
  const handle = (request) => ok(state.answer ?? (state.received = request));
  const open = { access: anyone, graphql: true, logPayloads: true, handle };
  const handlers = [
    command(Shapes.mirror, open),
    query(Shapes.peek, open),
    query(Shapes.getHollow, open),
    command(Shapes.listening, open),
    command(Shapes.stamp, { ...open, handle: ({ seconds }) => ok({ value: seconds }) }),
    command(Shapes.updateProfile, { ...open, handle: (request) => ok((state.received = request).profile) }),
    stream(Shapes.follow, { ...open, handle: () => ReadableStream.from([]) }),
    command(Shapes.collect, { ...open, handle: () => ok({}) }),
  ];
  return { state, application: { modules: [defineModule({ name: "shapes", handlers, graphql })], comments } };
}

export async function startShapes(graphql) {
  const { state, application } = shapesApplication(graphql);
  const app = await startApp(application);
  const mirror = (input, selection) =>
    app.graphql(`mutation ($input: EverythingInput!) { mirror(input: $input) { ${selection} } }`, {
      variables: { input },
    });
  return { ...app, state, mirror };
}

export async function schemaOf(app, path) {
  const { data, errors } = await app.graphql(getIntrospectionQuery({ inputValueDeprecation: true }), { path });
  if (errors) throw new Error(errors[0].message);
  return buildClientSchema(data);
}
