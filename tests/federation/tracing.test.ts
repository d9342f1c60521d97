import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { items, itemsSubgraph } from "../examples/federation.ts";
import { startApp } from "../support/apps.ts";
import { project } from "./graph.ts";

project.test("a request that asks for a trace gets one that Apollo's decoder reads", async () => {
  const { Trace } = createRequire(import.meta.url)("@apollo/usage-reporting-protobuf");
  const headers = { "apollo-federation-include-trace": "ftv1" };
  const list = "{ all: items(first: 2) { nodes { name } } }";
  await using app = await startApp(itemsSubgraph);
  const traceOf = async (query) =>
    Trace.decode(Uint8Array.fromBase64((await app.graphql(query, { headers })).extensions.ftv1));

  // By the third time, the query is on the direct path.
  for (let time = 0; time < 3; time++) {
    assert.equal((await app.graphql(list)).extensions, undefined);
  }
  const { root: { child: [all] }, durationNs, startTime } = await traceOf(list);
  const describe = ({ parentType, responseName, originalFieldName, type }) =>
    `${parentType}.${responseName} ${originalFieldName} ${type}`;
  const [, second] = all.child[0].child;
  assert.deepEqual([all, second.child[0]].map(describe), ["Query.all items ItemConnection", "Item.name  String!"]);
  assert.ok(
    second.index === 1 && startTime.seconds > 0 &&
      all.startTime < all.endTime && all.endTime <= durationNs,
  );
  assert.equal((await app.graphql(list)).extensions, undefined);

  const failed = await traceOf('{ _entities(representations: [{ __typename: "Item", id: "secret" }]) { __typename } }');
  assert.deepEqual(failed.root.child[0].child[0].error.map(({ message }) => message), ["PERMISSION_DENIED"]);

  const body = JSON.stringify([{ query: list }, { query: "{ other: items { nodes { id } } }" }]);
  const init = { method: "POST", headers: { ...headers, "content-type": "application/json" }, body };
  const batch = await (await app.fetch(new Request("http://localhost/graphql", init))).json();
  const roots = batch.map(({ extensions }) => Trace.decode(Uint8Array.fromBase64(extensions.ftv1)).root.child);
  assert.deepEqual(roots.map((fields) => fields.map(({ responseName }) => responseName)), [["all"], ["other"]]);

  for (const federation of [{ tracing: false }, false]) {
    await using quiet = await startApp({ modules: [items], graphql: { federation } });
    assert.equal((await quiet.graphql(list, { headers })).extensions, undefined);
  }
});
