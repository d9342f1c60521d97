import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./support/places.ts";

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const pages = globSync(["*.md", "docs/**/*.md"], { cwd: ROOT });

/** The formatter wraps code by its indentation, so layout does not count. */
const squeeze = (code) => code.replace(/\s+/g, "").replace(/,(?=[)\]}]|$)/g, "");

Deno.test("every TypeScript example in the manual is code that runs in the tests", () => {
  const sources = globSync([
    "src/main.ts",
    "src/modules/**/*.ts",
    "tests/examples/**/*.ts",
    "tests/frontend/{codegen.ts,src/**/*.ts*,mapping-2/*.ts}",
  ], { cwd: ROOT }).map((path) => squeeze(read(path)));
  // The tutorial's test runs its blocks themselves.
  const blocks = pages.filter((page) => !page.endsWith("tutorial.md")).flatMap((page) =>
    [...read(page).matchAll(/^ *```tsx?\b.*\n([^]*?)^ *```/gm)].map(([, code]) => ({ page, code }))
  );
  assert.ok(blocks.length > 0);
  assert.deepEqual(
    blocks.filter(({ code }) => !sources.some((source) => source.includes(squeeze(code).replace(/;$/, "")))),
    [],
  );
});

const prose = (page) => read(page).replace(/^ *```[^]*?^ *```/gm, "");

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.+)/gm)].map(([, heading]) =>
    heading.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, "").replaceAll(" ", "-")
  );

const links = pages.flatMap((page) =>
  [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, target, anchor]) => ({
    page,
    path: target ? join(dirname(page), target) : page,
    anchor,
  }))
);

Deno.test("every link in the manual leads to a file", () => {
  assert.deepEqual(links.filter(({ path }) => !existsSync(join(ROOT, path))), []);
});

Deno.test("every anchor in a link names a heading", () => {
  const anchored = links.filter(({ anchor }) => anchor !== undefined);
  assert.ok(anchored.length > 0);
  assert.deepEqual(anchored.filter(({ path, anchor }) => !anchorsOf(path).includes(anchor)), []);
});

Deno.test("the index lists every page", () => {
  const listed = links.filter(({ page }) => page === "docs/README.md").map(({ path }) => path);
  assert.deepEqual(pages.filter((page) => !page.endsWith("README.md") && !listed.includes(page)), []);
});

Deno.test("every file and folder that the architecture page names exists", () => {
  const named = [
    ...read("docs/architecture.md").matchAll(/[`"]((?:mediator|gateway|storage|messaging|host|tests)\/[\w./-]+)/g),
  ];
  assert.ok(named.length > 20);
  const exists = (path) => ["", "src"].some((folder) => existsSync(join(ROOT, folder, path)));
  assert.deepEqual(named.map(([, path]) => path).filter((path) => !exists(path)), []);
});
