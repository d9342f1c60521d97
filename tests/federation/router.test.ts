import { compatibilityList } from "./compatibility.ts";
import { project, startRouter } from "./graph.ts";
import { oddSubgraphs, threeSubgraphs } from "./market.ts";
import { shopAsSubgraph } from "./shop.ts";

project.test("with real composition and a real router", async (t) => {
  await using router = await startRouter();
  const cases = {
    "two Tenon subgraphs and a foreign one answer as one graph": threeSubgraphs,
    "subgraphs without queries compose, and only one may publish node": oddSubgraphs,
    "the features of Apollo's compatibility list work": compatibilityList,
    "the shop is a subgraph": shopAsSubgraph,
  };
  for (const [name, run] of Object.entries(cases)) {
    await t.step(name, (step) => run(step, router));
  }
});
