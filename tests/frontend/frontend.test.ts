import assert from "node:assert/strict";
import { testInBrowser } from "../support/browser.ts";
import { projectIn } from "../support/projects.ts";
import { apolloSteps } from "./steps/apollo.ts";
import { build, checkTypes } from "./steps/build.ts";
import { relaySteps } from "./steps/relay.ts";
import { rpcSteps } from "./steps/rpc.ts";
import { openSite } from "./steps/site.ts";

const project = projectIn("frontend");

project.test("a frontend on another origin uses the shop through Apollo, Relay and connect-web", async (page, t) => {
  await build(project.path);
  await using compiler = checkTypes(project.path);
  await using site = await openSite(page, project.path);
  for (const [client, steps] of Object.entries({ Apollo: apolloSteps, Relay: relaySteps, "connect-web": rpcSteps })) {
    for (const [name, step] of Object.entries(steps)) {
      await t.step(`${client} ${name}`, async () => {
        await site.reset();
        await step(site);
        assert.deepEqual(site.warnings, []);
      });
    }
  }
  await t.step("it compiles with typed scalars, and under mapping 2 not without a required input", async () => {
    assert.equal((await compiler.ended).code, 0, compiler.stdout + compiler.stderr);
  });
}, testInBrowser);
