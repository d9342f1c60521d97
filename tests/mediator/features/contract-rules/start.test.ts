import { anyone, defineModule, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp } from "../../../support/apps.ts";
import { compiled, head } from "./contracts.ts";

const cel = (expression) => `cel = { id: "x", expression: "${expression}" }`;
const BROKEN = [
  ["string", cel("this >"), /found|expect/],
  ["string", cel("this.isMail()"), /no function isMail/],
  ["string", cel("that == ''"), /no variable that/],
  ["string", cel("size(this)"), /neither a bool nor a string/],
  ["int32", cel("this.startsWith('a')"), /no matching overload/],
  ["repeated Item", cel("this.all(item, item.nmae != '')"), /Item has no field nmae/],
  ["string", cel("this.matches('(')"), /no RE2/],
  ["repeated string", 'repeated.items.string.pattern = "(?=a)"', /no RE2/],
];

async function problemsOf(cases) {
  const fields = cases.map(([type, rule], index) => `${type} f${index} = ${index + 1} [(buf.validate.field).${rule}];`);
  const [service] = Object.values(
    await compiled({
      "a.proto": `${head("a.v1")} service AService { rpc Get(Request) returns (Item); }
        message Request { Inner inner = 1; } message Inner { ${fields.join("\n")} } message Item { string name = 1; }`,
    }),
  );
  const handlers = [query(service.method.get, { access: anyone, handle: () => ok({}) })];
  const application = { modules: [defineModule({ name: "a", handlers })], validate: true };
  return await startApp(application).then((app) => app.stop(), (error) => error.problems);
}

Deno.test("each rule that does not compile stops the start, with its field's name", async () => {
  const problems = await problemsOf(BROKEN);
  assert.equal(problems.length, BROKEN.length);
  for (const [index, [, , why]] of BROKEN.entries()) {
    assert.ok(
      problems[index].startsWith(`A rule of a.v1.Inner.f${index} in a.proto does not compile`),
      problems[index],
    );
    assert.match(problems[index], why);
  }
  assert.match((await problemsOf([["string", "int32.gt = 0"]]))[0], /^A rule of a\.v1\.Inner\.f0 .*got "int32"/);
});
