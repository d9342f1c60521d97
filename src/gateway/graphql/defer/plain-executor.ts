import { type ExecutionArgs, GraphQLSchema } from "graphql";
import type { Plugin } from "graphql-yoga";
import { asksForParts } from "./documents.ts";
import { executeInParts } from "./executor.ts";

const REFUSAL = "The provided schema unexpectedly contains experimental directives";

/**
 * A plugin may put GraphQL's plain `execute` in the place of Yoga's, which refuses a schema with `@defer` before it runs
 * anything. From then on it gets the schema without. This must come right after the application's plugins.
 */
export function usePlainExecutor(): Plugin {
  const plain = new WeakMap<GraphQLSchema, GraphQLSchema>();
  return {
    onExecute({ executeFn, setExecuteFn }) {
      const runPlain = (args: ExecutionArgs): unknown =>
        asksForParts(args.document) ? executeInParts(args) : executeFn({ ...args, schema: plain.get(args.schema) });
      setExecuteFn(async (args: ExecutionArgs) => {
        if (plain.has(args.schema)) return await runPlain(args);
        try {
          return await executeFn(args);
        } catch (error) {
          if (!(error instanceof Error && error.message.startsWith(REFUSAL))) throw error;
          const config = args.schema.toConfig();
          const directives = config.directives.filter(({ name }) => name !== "defer");
          plain.set(args.schema, new GraphQLSchema({ ...config, directives }));
          return await runPlain(args);
        }
      });
    },
  };
}
