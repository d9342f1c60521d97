import { authenticated, authenticator } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { restChanges } from "../../src/cli/checks/openapi/check.ts";
import { schemaComparer } from "../../src/cli/checks/openapi/schema-changes.ts";
import { shop } from "../../src/main.ts";
import { handlers, MESSAGES, till } from "../gateway/openapi/till.ts";

const input = (entries) => ({ place: { input: v.object(entries) } });
const text = (...rules) => input({ id: v.pipe(v.string(), ...rules) });
const count = (...rules) => input({ count: v.pipe(v.number(), ...rules) });
const keyed = (header) => ({
  place: { access: authenticated },
  app: { authenticators: [authenticator({ header, authenticate() {} })] },
});
const [POST, GET] = ["POST /bills: ", "GET /bills/{id}: "];

/** What changes, the options before and after, the findings, and those of the change undone. */
const CASES = [
  ["a path", {}, { look: { http: false } }, ["GET /bills/{id} is gone."], []],
  ["a method", {}, { place: { http: { put: "/bills" } } }, ["POST /bills is gone."], ["PUT /bills is gone."]],
  ["a pattern's spelling", {}, { look: { http: { get: "/{id=bills/*}" } } }, [], []],
  ["a status", {}, { place: { http: { post: "/bills", status: 201 } } }, [`${POST}the status was 200 and is 201.`]],
  ["security", {}, { look: { access: authenticated } }, [`${GET}it now needs a credential.`], []],
  ["an authenticator", keyed("X-Key"), keyed("X-Pass"), [`${POST}it no longer takes the header x-key.`]],
  ["a header's letter case", keyed("X-Key"), keyed("x-key"), [], []],
  ["a required key", {}, { place: { idempotency: { required: true } } }, [
    `${POST}the header parameter Idempotency-Key is now required.`,
  ], []],
  ["a required field", {}, text(v.minLength(1)), [
    `${POST}id in the body now has minLength 1.`,
    `${POST}id in the body is now required.`,
  ], []],
  ["a length", text(v.maxLength(9)), text(v.maxLength(5)), [`${POST}id in the body now has maxLength 5.`], []],
  ["a length after trimming", text(v.trim(), v.maxLength(9)), text(v.trim(), v.maxLength(5)), [
    `${POST}id in the body now has maxLength 5.`,
  ], []],
  ["a bound", count(v.maxValue(9)), count(v.maxValue(5)), [`${POST}count in the body now has maximum 5.`], []],
  ["a choice", input({ id: v.picklist(["", "a", "b"]) }), input({ id: v.picklist(["", "a"]) }), [
    `${POST}id in the body no longer takes "b".`,
  ], []],
  ["a parameter", {}, { look: count(v.maxValue(5)).place }, [`${GET}the query parameter count now has maximum 5.`], []],
  ["an optional input", { messages: { Request: `${MESSAGES.Request}; bool rush = 4` } }, {}, [
    `${POST}rush in the body is gone.`,
    `${GET}the query parameter rush is gone.`,
  ], []],
  [
    "an output",
    {},
    { messages: { Response: "string id = 1" } },
    [POST, GET].map((it) => `${it}line in the answer is gone.`),
    [],
  ],
  ["a type in a recursive message", {}, { messages: { Line: "bool text = 1; repeated Line parts = 2" } }, [
    `${POST}lines[].text in the body was string and is boolean.`,
    `${POST}line.text in the answer was string and is boolean.`,
    `${GET}line.text in the answer was string and is boolean.`,
  ]],
  [
    "a message's name",
    {},
    {
      messages: {
        Response: "string id = 1; Row line = 2",
        Row: "string text = 1; repeated Row parts = 2",
      },
    },
    [],
    [],
  ],
  ["the failures' shape", {}, { app: { http: { failure: () => ({}) } } }, [
    `${POST}a failure is no longer application/problem+json.`,
  ]],
  ["a new version at the same paths", {}, { more: handlers({ version: "v2" }) }, []],
  [
    "a version that is not the default",
    { more: handlers({ version: "v2" }) },
    {
      more: handlers({ version: "v2", look: { access: authenticated } }),
    },
    [`${GET}it now needs a credential.`],
    [],
  ],
];

Deno.test("breaking changes in the OpenAPI document are found, and additions are not", async (t) => {
  const between = (old, current) => restChanges(till(old), till(current)).map(({ message }) => message);
  for (const [what, before, after, expected, undone] of CASES) {
    await t.step(what, () => {
      assert.deepEqual(between(before, after), expected);
      if (undone) assert.deepEqual(between(after, before), undone);
    });
  }
  assert.deepEqual(restChanges(shop, shop), []);
});

Deno.test("schemas are compared by what they allow", () => {
  const compare = schemaComparer({ before: {}, after: {} });
  const present = (...names) => names.map((name) => ({ required: [name] }));
  const fields = (names, rule) => ({
    properties: Object.fromEntries([...names].map((name) => [name, {}])),
    ...rule && { if: rule, else: { not: {} } },
  });
  const float = (minimum) => ({ anyOf: [{ type: "number", minimum }, { type: "string", enum: ["Infinity"] }] });
  for (
    const [direction, before, after, ...expected] of [
      ["input", float(1), float(0)],
      ["input", float(0), float(1), "now has minimum 1"],
      ["input", { exclusiveMinimum: 0 }, { minimum: 0 }],
      ["input", { minimum: 0 }, { exclusiveMinimum: 0 }, "now has exclusiveMinimum 0"],
      ["input", { type: "integer" }, { type: "number" }],
      ["output", { type: "integer" }, { type: "number" }, "was integer and is number"],
      ["input", { not: { enum: [1, 2] } }, { not: { enum: [2, 3] } }, "no longer takes 3"],
      ["output", { enum: ["A", "B"] }, { enum: ["B", "C"] }, 'no longer gives "A"'],
      ["output", { ...fields("a"), required: ["a"] }, fields("a"), "may now be absent"],
      ["input", fields("ab", { oneOf: present("a", "b") }), fields("abc", { oneOf: present("a", "b", "c") })],
      ["input", fields("ab"), fields("ab", { oneOf: present("a", "b") }), 'now takes only one of "a", "b"'],
      ["input", fields("ab"), fields("ab", { anyOf: present("a", "b") }), 'now needs one of "a", "b"'],
    ]
  ) assert.deepEqual(compare(before, after, direction).map(({ what }) => what), expected, JSON.stringify(after));
});
