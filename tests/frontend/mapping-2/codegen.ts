// The same operations, typed from the shop's schema under mapping 2. The test writes that schema.
import config from "../codegen.ts";

export default {
  ...config,
  schema: "generated/mapping-2.graphql",
  generates: { "generated/mapping-2/": config.generates["generated/graphql/"] },
};
