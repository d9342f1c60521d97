import assert from "node:assert/strict";
import { listening } from "../../../split/topologies.ts";
import { END, form, head, join, MAP, opening, operationsOf, part, scanner, send, single, TYPE } from "./scanner.ts";

function extend({ builder }) {
  const field = (t) => t.int({ args: { data: t.arg({ type: "Bytes" }) }, resolve: () => assert.fail("it ran") });
  builder.mutationField("byHand", field);
  builder.objectField("Receipt", "byHand", field);
  builder.mutationField("again", (t) => t.field({ type: "Mutation", resolve: () => ({}) }));
}

const OPERATIONS = JSON.stringify(operationsOf("scan"));
const HEAD = head(operationsOf("scan"));
const FILE = part("0", "content");
const WHOLE = join(HEAD, FILE, END);
const withOperations = (content) => join(part("operations", content), part("map", JSON.stringify(MAP)), FILE, END);
const withMap = (content) => join(part("operations", OPERATIONS), part("map", content), FILE, END);
const INPUT = "mutation ($input: ScansInput!) { scan(input: $input) { number } }";
const at = (path, input = {}) => form({ query: INPUT, variables: { input } }, { 0: [path] }, { 0: "a" });
const asking = (selection, type = "Bytes") =>
  form({ query: `mutation ($file: ${type}) ${selection}` }, MAP, { 0: "a" });

const BROKEN = {
  "no body": ["", /cut short/],
  "JSON for a body": [OPERATIONS, /boundary/],
  "another boundary": [WHOLE, /does not use the boundary/, "multipart/form-data; boundary=other"],
  "no boundary": [WHOLE, /must name a boundary/, "multipart/form-data"],
  "an empty boundary": [WHOLE, /must name a boundary/, 'multipart/form-data; boundary=""'],
  "a long boundary": [WHOLE, /1 to 70/, `multipart/form-data; boundary=${"a".repeat(71)}`],
  "a wrong end": [join(HEAD, FILE, "--cut--x"), /boundary/],
  "no parts": [END, /"operations" is missing/],
  "no operations": [join(part("map", "{}"), END), /"operations" is missing/],
  "no map": [join(part("operations", OPERATIONS), FILE, END), /"map" is missing/],
  "operations that are not JSON": [withOperations("{"), /"operations" is not JSON/],
  "operations that are no object": [withOperations("null"), /"operations" must be an object/],
  "operations that are not UTF-8": [withOperations(join('{"query":"#', [0xff], '"}')), /"operations" is not UTF-8/],
  "no query": [withOperations("{}"), /query/],
  "variables that are no object": [withOperations('{"variables":[1]}'), /"variables" .* must be an object/],
  "a batch": [withOperations(`[${OPERATIONS}]`), /no batch/],
  "a map that is not JSON": [withMap("{0:1}"), /"map" is not JSON/],
  "a map that is a list": [withMap('[["variables.file"]]'), /"map" must be an object/],
  "a map that is not UTF-8": [withMap(join('{"', [0xc3], '":[]}')), /"map" is not UTF-8/],
  "a path that is in no list": [withMap('{"0":"variables.file"}'), /a list of paths/],
  "no path": [withMap('{"0":[]}'), /a list of paths/],
  "a number for a path": [withMap('{"0":[1]}'), /a list of paths/],
  "a path twice": [withMap('{"0":["variables.file"],"1":["variables.file"]}'), /given twice/],
  "a path into a file": [withMap('{"0":["variables.file","variables.file.a"]}'), /leads nowhere/],
  "a file named map": [withMap('{"map":["variables.file"]}'), /cannot be named "map"/],
  "a path outside the variables": [at("query"), /must start with "variables."/],
  "a path to all variables": [at("variables"), /must start with "variables."/],
  "a path through nothing": [at("variables.input.parts.0.data"), /leads nowhere/],
  "a path past a list's end": [at("variables.input.pages.4000000000", { pages: [null] }), /leads nowhere/],
  "a path to a list's length": [at("variables.input.pages.length", { pages: [null] }), /leads nowhere/],
  "a path through a prototype": [at("variables.input.__proto__.data"), /leads nowhere/],
  "a path through a constructor": [at("variables.constructor.prototype.data"), /leads nowhere/],
  "a path to a value": [at("variables.input.data", { data: "YQ==" }), /has a value already/],
  "a long path": [at(`variables${".a".repeat(100_000)}`), /^.{0,300}nested more than 100 deep$/],
  "a missing file": [join(HEAD, END), /names the file "0", and no part/],
  "a file that is not in the map": [join(HEAD, FILE, part("__proto__", "b"), END), /"__proto__" is not in the map/],
  "a file twice": [join(HEAD, FILE, FILE, END), /two parts named "0"/],
  "a file before and after the map": [join(FILE, HEAD, FILE, END), /two parts named "0"/],
  "operations twice": [join(part("operations", OPERATIONS), WHOLE), /two parts named "operations"/],
  "operations again at the end": [join(HEAD, FILE, part("operations", OPERATIONS), END), /two parts named/],
  "a part without a name": [join(HEAD, "--cut\r\nContent-Type: a/b\r\n\r\na\r\n", END), /needs a name/],
  "headers that are not UTF-8": [join(HEAD, "--cut\r\nX: ", [0xff], "\r\n\r\na\r\n", END), /headers .* not UTF-8/],
  "long headers": [join(HEAD, opening("0", `; a=${"b".repeat(9000)}`), "a\r\n", END), /within 8192 bytes/],
  "a part in base64": [join(HEAD, part("0", "YQ==", "\r\nContent-Transfer-Encoding: base64"), END), /as it is/],
};

const NOT_ALLOWED = {
  "an operation that allows none": [single("scanNothing", "a"), /^scanNothing takes no upload/],
  "such an operation after one that does": [
    asking("{ scan(input: { data: $file }) { number } scanNothing(input: { raw: $file }) { number } }"),
    /^scanNothing takes no upload/,
  ],
  "such an operation under the name of one that does": [
    asking("{ ...F } fragment F on Mutation { scan: scanNothing(input: { data: $file }) { number } }"),
    /^scanNothing takes no upload/,
  ],
  "a hand-written field": [asking("{ byHand(data: $file) }"), /^byHand takes no upload/],
  "a field below the root": [asking("{ scan(input: {}) { byHand(data: $file) } }"), /root field/],
  "a fragment that is at the root and below it": [
    asking("{ ...F again { ...F } } fragment F on Mutation { scan(input: { data: $file }) { number } }"),
    /root field/,
  ],
  "a string": [at("variables.input.title"), /"variables.input.title" has the type String/],
  "an input object": [at("variables.input.parts.0", { parts: [null] }), /has the type ScansInput/],
  "a JSON value": [at("variables.input.notes"), /has the type JSON/],
  "the inside of a JSON value": [at("variables.input.notes.data", { notes: {} }), /no variable or input field/],
  "the inside of a JSON literal": [asking("{ scan(input: { notes: { a: [$file] } }) { number } }"), /root field/],
  "a list for a JSON literal": [asking("{ scan(input: { notes: [$file] }) { number } }"), /root field/],
  "an unknown variable": [at("variables.other"), /no variable or input field/],
  "a variable named __proto__": [at("variables.__proto__"), /no variable or input field/],
  "a field named toString": [at("variables.input.toString"), /no variable or input field/],
  "a variable of the type Upload": [asking("{ scan(input: { data: $file }) { number } }", "Upload!"), /as Bytes/],
};

Deno.test("a bad upload is refused, and nothing runs", async (t) => {
  const { application, received } = scanner(100_000, { graphql: { extend } });
  await using server = await listening(application);
  const refuses = async (expected, [body, message, type]) => {
    const answer = await send(server, body, type && { "content-type": type });
    assert.equal(answer.outcome, expected, answer.message);
    assert.match(answer.message, message);
    assert.deepEqual([answer.data, received], [undefined, []]);
  };
  for (const [name, sample] of Object.entries(BROKEN)) {
    await t.step(`with ${name}`, () => refuses("400 MALFORMED_REQUEST", sample));
  }
  for (const [name, sample] of Object.entries(NOT_ALLOWED)) {
    await t.step(`with a file for ${name}`, () => refuses("400 UPLOAD_NOT_ALLOWED", sample));
  }
  await t.step("when it is cut at any byte", async () => {
    for (let end = 0; end < WHOLE.length - "\r\n".length; end++) {
      await refuses("400 MALFORMED_REQUEST", [WHOLE.subarray(0, end), /cut short/]);
    }
  });
  await t.step(
    "when another variable is wrong",
    () => refuses("400 INVALID_ARGUMENT", [at("variables.input.data", { title: 1 }), /title/]),
  );
  await t.step("when it is compressed, or no POST, or has a bad token", async () => {
    const answers = [
      await send(server, WHOLE, { ...TYPE, "content-encoding": "gzip" }),
      await send(server, WHOLE, TYPE, "QUERY"),
      await send(server, WHOLE, { ...TYPE, authorization: "Bearer wrong" }),
    ];
    assert.deepEqual(answers.map(({ outcome }) => outcome), [
      "415 ENCODING_UNSUPPORTED",
      "415 CONTENT_TYPE_UNSUPPORTED",
      "401 TOKEN_INVALID",
    ]);
  });
  assert.deepEqual([received, "data" in {}, server.logs.filter(({ level }) => level === "error")], [[], false, []]);
  assert.equal((await send(server, WHOLE)).outcome, "200 OK");
});
