// The process that the tests of limits talk to.
import { ok, serve } from "@tenon/core";
import process from "node:process";
import * as v from "valibot";
import { shapesApplication } from "../gateway/graphql/shapes.ts";
import { alpha } from "../support/probe.ts";

const Item = v.object({ name: v.pipe(v.string(), v.nonEmpty()), quantity: v.pipe(v.number(), v.minValue(1)) });

await serve({
  modules: [
    alpha({
      write: { input: v.object({ items: v.array(Item) }), handle: ({ items }) => ok({ number: items.length }) },
      watch: {
        async *handle(request, { signal }) {
          yield ok(request);
          if (request.text === "stay") await new Promise((resolve) => signal.addEventListener("abort", resolve));
        },
      },
    }),
    ...shapesApplication().application.modules,
  ],
  graphql: {
    extend({ builder }) {
      const resolve = () => (process.threadCpuUsage().user + process.threadCpuUsage().system) / 1000;
      builder.queryField("cpuMilliseconds", (t) => t.float({ resolve }));
    },
  },
});
