import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./support/places.ts";

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const pages = globSync(["*.md", "docs/*.md"], { cwd: ROOT });

/** The formatter wraps code by its indentation, so layout does not count. */
const squeeze = (code) => code.replace(/\s+/g, "").replace(/,(?=[)\]}]|$)/g, "");

Deno.test("every TypeScript example in the manual is code that runs in the tests", () => {
  const sources = globSync(["src/main.ts", "src/modules/**/*.ts", "tests/examples/**/*.ts"], { cwd: ROOT }).map((
    path,
  ) => squeeze(read(path)));
  // The tutorial's test runs its blocks themselves.
  const blocks = pages.filter((page) => !page.endsWith("tutorial.md")).flatMap((page) =>
    [...read(page).matchAll(/^ *```ts\b.*\n([^]*?)^ *```/gm)].map(([, code]) => ({ page, code }))
  );
  assert.ok(blocks.length > 0);
  assert.deepEqual(
    blocks.filter(({ code }) => !sources.some((source) => source.includes(squeeze(code).replace(/;$/, "")))),
    [],
  );
});

Deno.test("every link in the manual leads to a file, and the README lists every page", () => {
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => ({
      page,
      path: join(dirname(page), target),
    }))
  );
  assert.deepEqual(links.filter(({ path }) => globSync(path, { cwd: ROOT }).length === 0), []);
  const listed = links.filter(({ page }) => page === "README.md").map(({ path }) => path);
  assert.deepEqual(pages.filter((page) => page !== "README.md" && !listed.includes(page)), []);
});
