import * as fc from "fast-check";
import assert from "node:assert/strict";
import { PathTable } from "../../../src/gateway/paths/table.ts";
import { parseTemplate } from "../../../src/gateway/paths/template.ts";

function tableOf(...lines) {
  const table = new PathTable();
  for (const line of lines) {
    const [method, path] = line.split(" ");
    assert.equal(table.add({ line, method, template: parseTemplate(path), safe: method === "GET" }), undefined);
  }
  return table;
}

/** The parameters, the code of their violation, or nothing where the template does not match. */
function read(template, path) {
  const result = tableOf(`GET ${template}`).find("GET", path)?.parameters();
  return result && (result.ok ? result.value : result.failure.fields[0].code);
}

Deno.test("templates match and decode as google/api/http.proto says", () => {
  const cases = [
    ["/", "/", {}],
    ["/a/", "/a", {}],
    ["/a/{id}", "/a/1", { id: "1" }],
    ["/a/{id}", "/a", undefined],
    ["/a/{id}", "/a/1/2", undefined],
    ["/a/{id}/b", "/a//b", undefined],
    ["/a/{id=*}", "/a/x%2Fy%20%C3%A9+", { id: "x/y é+" }],
    ["/a/{id}", "/a/%252F", { id: "%2F" }],
    ["/a/{id}", "/a/urn:x:1", { id: "urn:x:1" }],
    ["/a/*/{id}", "/a/x/y", { id: "y" }],
    ["/v1/{book.name=shelves/*/books/*}", "/v1/shelves/1/books/a%2fb%3F", { "book.name": "shelves/1/books/a%2fb?" }],
    ["/v1/{name=shelves/*}", "/v1/books/1", undefined],
    ["/f/{path=**}", "/f/a/b%2Fc/d%20e", { path: "a/b%2Fc/d e" }],
    ["/f/{path=**}", "/f", { path: "" }],
    ["/f/{path=x/**}", "/f/x/1/2", { path: "x/1/2" }],
    ["/**", "/", {}],
    ["/a/{id}:cancel", "/a/x:y:cancel", { id: "x:y" }],
    ["/a/{id}:cancel", "/a/x%3Acancel", undefined],
    ["/a/{id}:cancel", "/a/x", undefined],
    ["/a/{rest=**}:get", "/a/b/c:get", { rest: "b/c" }],
    ["/books:batchGet", "/books:batchGet", {}],
    ["/café/a:b/c", "/caf%C3%A9/a:b/%63", {}],
    ["/.well-known/{__proto__}", "/.well-known/x", Object.fromEntries([["__proto__", "x"]])],
    ["/a/{id}", "/A/1", undefined],
    ["/a/{id}", "/a/%", "ENCODING"],
    ["/a/{id}", "/a/%FF", "ENCODING"],
    ["/a/*", "/a/%zz", "ENCODING"],
    ["/a/{id}", "/a/%00", "CONTROL_CHARACTER"],
    ["/a/{id}", "/a/...x..", { id: "...x.." }],
    ...["..", "%2e%2E", "..%2Fx", "x%5C..", "."].map((id) => ["/a/{id}", `/a/${id}`, "DOT_SEGMENT"]),
    ...["x/../y", "x%2f..%2Fy", "x/%2e%2e"].map((rest) => ["/a/{rest=**}", `/a/${rest}`, "DOT_SEGMENT"]),
    ["/a/**", "/a/../b", "DOT_SEGMENT"],
  ];
  for (const [template, path, expected] of cases) {
    assert.deepEqual(read(template, path), expected, `${template} ${path}`);
  }
});

Deno.test("any text comes back from a parameter as it was encoded", () => {
  const text = fc.string({ unit: "grapheme", minLength: 1 }).filter((it) =>
    !/(^|[/\\])\.\.?($|[/\\])|\0|%2f/i.test(it)
  );
  const holds = (id) => assert.deepEqual(read("/a/{id}/b", `/a/${encodeURIComponent(id)}/b`), { id });
  fc.assert(fc.property(text, holds), { seed: 18 });
});

Deno.test("a literal beats *, which beats **, in whichever order they were added", () => {
  const lines = ["GET /a/b/c", "GET /a/{x}/d", "GET /a/{x=**}", "GET /a/{x}", "GET /a/{x}:v", "POST /a/b", "* /{x=**}"];
  for (const table of [tableOf(...lines), tableOf(...lines.toReversed())]) {
    const found = (line) => table.find(...line.split(" ")).entry.line;
    assert.deepEqual(
      ["GET /a/b/c", "GET /a/b/d", "GET /a/b/e", "GET /a/b", "GET /a/b:v", "POST /a/b", "PUT /a/b"].map(found),
      lines,
    );
    assert.equal(found("HEAD /a/b"), "GET /a/{x}");
  }
  assert.deepEqual(tableOf("GET /a/{x}", "POST /a/b", "PUT /c").allowed("/a/b"), ["GET", "HEAD", "POST"]);
});

Deno.test("templates of one shape collide, whatever they call their parameters", () => {
  const table = tableOf("GET /a/{x}/b/{y=**}");
  for (const path of ["/a/*/b/**", "/{name=a/*/b/**}", "/%61/{z}/b/{x=**}/"]) {
    assert.equal(table.add({ method: "GET", template: parseTemplate(path) })?.line, "GET /a/{x}/b/{y=**}");
  }
});

Deno.test("a template that breaks the grammar is told how to mend it", () => {
  const cases = {
    "/products/:id/images/:n": /Write "\/products\/\{id\}\/images\/\{n\}"/,
    "products": /Write "\/products"/,
    "/a?b=1": /Leave the query out/,
    "/a/**/b": /Put it last/,
    "/a/{x=**}/{y}": /Put it last/,
    "/a/{id}.png": /A parameter is a whole segment/,
    "/a/{x={y}}": /A parameter is a whole segment/,
    "/a/{id": /A parameter is a whole segment/,
    "/a/{*rest}": /\{name=\*\*\} for all that are left/,
    "/a/{}": /Write \{name\}/,
    "/a/{x}/{x}": /two parameters named "x"/,
    "/a//b": /segment "", which no request can name/,
    "/a/../b": /segment "\.\.", which no request can name/,
  };
  for (const [template, problem] of Object.entries(cases)) assert.match(parseTemplate(template), problem, template);
});
