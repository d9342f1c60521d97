import assert from "node:assert/strict";

const read = (path) => Deno.readTextFileSync(new URL(`../${path}`, import.meta.url));

Deno.test("the manual names every export", () => {
  const exported = [...read("api/snapshot.txt").matchAll(/^# Exports of .*\n\n([^#]+)/gm)]
    .flatMap(([, names]) => names.trim().split("\n"));
  const page = read("docs/reference/api.md");
  assert.ok(exported.includes("defineModule"));
  assert.deepEqual(exported.filter((name) => !page.includes(`\`${name}\``)), []);
});
