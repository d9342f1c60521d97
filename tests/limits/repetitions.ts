// Requests that repeat one kind of token. Each is a function from a size in bytes to a path and a JSON body.
import { toBinary } from "@bufbuild/protobuf";
import { AnySchema } from "@bufbuild/protobuf/wkt";
import { Buffer } from "node:buffer";
import { PEEK } from "./wire.ts";

/** `unit` as often as fits into `size` bytes, once it is in a JSON string. */
const fill = (unit, size) => unit.repeat(size / (Buffer.byteLength(JSON.stringify(unit)) - 2));
const raw = (unit, size) => unit.repeat(size / Buffer.byteLength(unit));
const each = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(" ");
const query = (query, variables, more) => ["/graphql", JSON.stringify({ query, variables, ...more })];
const MIRROR = "mutation ($i: EverythingInput!) { mirror(input: $i) { small } }";
const input = (i) => query(MIRROR, { i });
const deep = (inner, depth) => `${"{inner:".repeat(depth)}${inner}${"}".repeat(depth)}`;

const IGNORED = [",", " ", "\t", "\n", "\r", "\r\n", "\ufeff", "#\n", "# é\r", "#"];
const TOKENS = [..."!$&():=@[]{|}", "...", "a", "a ", "1", "1 ", "-1.5e3 ", '"" ', '"""""" ', "@skip(if:false)", "a:"];
const IN_STRINGS = ["x", "X", " ", ",", "a,", "=", ".", "1", "é", "😀", "\\n", '\\"', "\\u0041", "\\u{1F600}"];
const IN_BLOCKS = ["\n", "\r", "x\n", " x\n", " ", '\\"""', '" '];
const IN_JSON = [
  " ",
  "\n",
  "\ufeff",
  ..."[]{},:\\1",
  '"',
  '"",',
  '"a":1,',
  "[],",
  "{},",
  "null,",
  "\\u0000",
  "é",
  "-",
  "e",
];

/** Where `%` stands for the repeated text. */
const IN_QUERY = ["% { __typename }", "{ peek { text % } }", "{ peek(words: [%]) { text } }", "{ nothing } %"];
const NAMES = [
  "{ peek(places: [" + "{} ".repeat(120) + "]) { places { %: town } } }",
  `query % { peek(words: [${each(100, (n) => `$v${n}`)}]) { text } }`,
  "query ($%: Int) { __typename }",
  "query ($v: %) { __typename }",
  "{ ...% }",
  "{ ... on % { text } }",
  "{ __typename } fragment % on Query { __typename }",
  "{ % }",
  "{ peek(%: 1) { text } }",
  "{ peek(grain: %) { text } }",
  "{ peek(inner: { %: 1 }) { text } }",
  "{ __typename @% }",
];
const ARGUMENTS = ["text", "small", "fine", "grain", "large", "data", "moment", "span", "mask", "document", "inner"];
const STRINGS = [
  ...ARGUMENTS.map((name) => `{ peek(${name}: %) { small } }`),
  `{ peek(inner: { text: % ${each(100, (n) => `f${n}: 1`)} }) { small } }`,
  `{ peek(small: ${deep("%", 95)}) { small } }`,
  `query ($v: String = %) { ${each(50, (n) => `a${n}: peek(text: $v) { text }`)} }`,
  `{ peek(text: %) { ${each(100, (n) => `a${n}: text`)} } }`,
  "% { __typename }",
  "{ % }",
];
const JSON_PLACES = [
  ["/graphql", '{"query":"{__typename}"%}'],
  ["/graphql", '{"query":"{__typename}","variables":{"a":[%0]}}'],
  ["/graphql", '{"query":"{__typename}","extensions":{%"b":0}}'],
  ["/graphql", '{"query":"{__typename}","operationName":"%"}'],
  ["/graphql", '{"extensions":{"persistedQuery":{"sha256Hash":"%"}}}'],
  ["/graphql", '{"query":"{__typename}","%":0}'],
  ["/graphql", "%"],
  [PEEK, "%"],
  [PEEK, '{"words":[%""]}'],
  [PEEK, '{"%":0}'],
  [PEEK, '{"small":1%}'],
  ...ARGUMENTS.map((name) => [PEEK, `{"${name}":"%"}`]),
];

const EVERYTHING = "type.googleapis.com/shapes.v1.Everything";
const anyOf = (typeUrl, value) => toBinary(AnySchema, { $typeName: AnySchema.typeName, typeUrl, value });
const packed = (type, bytes) =>
  query("query ($a: JSON) { peek(parcel: $a) { parcel } }", {
    a: { "@type": type, "@value": Buffer.from(bytes).toString("base64") },
  });
const emptyPlaces = (size) => Buffer.alloc(3 * Math.floor(size / 4), Buffer.of(0xb2, 1, 0));

export const SHAPES = {
  "aliases under a long list": (size) =>
    query(`query ($p: [PlaceInput!]) { peek(places: $p) { places { ${each(100, (n) => `a${n}: town`)} } } }`, {
      p: Array(Math.floor(size / 90)).fill({}),
    }),
  "a name at the limit under a long list": (size) =>
    query(`query ($p: [PlaceInput!]) { peek(places: $p) { places { ${"a".repeat(1024)}: town } } }`, {
      p: Array(Math.floor(size / 90)).fill({}),
    }),
  "an unknown input field": (size) => input({ [raw("x", size)]: 1 }),
  "many unknown input fields": (size) =>
    input(Object.fromEntries(each(size / 100, (n) => "x".repeat(80) + n).split(" ").map((name) => [name, 1]))),
  "an Any inside an Any, again and again": (size) => {
    let bytes = Buffer.alloc(0.6 * size, "x");
    for (let depth = 0; depth < size / 4000; depth++) bytes = anyOf("/google.protobuf.Any", bytes);
    return packed("/google.protobuf.Any", bytes);
  },
  "paths of a mask, echoed": (size) =>
    query("query ($m: FieldMask) { peek(mask: $m) { mask } }", { m: raw("a,", size) }),
  "values inside an Any": (size) => packed(EVERYTHING, emptyPlaces(size)),
  "values inside an Any inside an Any": (size) => packed("/google.protobuf.Any", anyOf(EVERYTHING, emptyPlaces(size))),
  "paths of an update mask": (size) =>
    query("mutation ($m: FieldMask) { updateProfile(input: { updateMask: $m }) { id } }", { m: raw("id,", size) }),
  "steps of an update mask": (size) =>
    query("mutation ($m: FieldMask) { updateProfile(input: { updateMask: $m }) { id } }", { m: raw("id.", size) }),
  "wrong fields around a deep value": (size) =>
    query(
      `{ peek(inner: { ${each(100, (n) => `f${n}: 1`)} inner: ${
        deep(`{${each(size / 1300, () => "a:1")}}`, 95)
      } }) { small } }`,
    ),
  "nested lists": (size) => query(`{ peek(words: ${raw("[", size / 1000)}${raw("]", size / 1000)}) { small } }`),
  "nested list types": (size) =>
    query(`query ($v: ${raw("[", size / 1000)}Int${raw("]", size / 1000)}) { peek(small: $v) { small } }`),
  "nested selections": (size) => query(`{ peek ${"{ inner ".repeat(size / 1300)} ${"}".repeat(size / 1300)} }`),
  "operations that share a fragment": (size) =>
    query(
      `${each(size / 8000, (n) => `query Q${n} ($v: String!) { ...F }`)} fragment F on Query { peek(words: [${
        "$v ".repeat(size / 2400)
      }]) { small } }`,
      { v: "" },
      { operationName: "Q0" },
    ),
  "variables": (size) =>
    query(
      `query (${each(size / 3000, (n) => `$v${n}: String! = ""`)}) { peek(words: [${
        each(size / 3000, (n) => `$v${n}`)
      }]) { small } }`,
    ),
  "aliases in introspection": (size) =>
    query(
      `{ __schema { types { fields { type { ${each(size / 41_000, (n) => `${"a".repeat(1000)}${n}: name`)} } args { ${
        "b".repeat(1000)
      }: name } } } } }`,
    ),
};

export function repetitions() {
  const all = Object.entries(SHAPES);
  const add = (places, units, make) => {
    for (const place of places) {
      for (const unit of units) {
        all.push([`${JSON.stringify(unit)} in ${String(place).slice(0, 70)}`, (size) => make(place, unit, size)]);
      }
    }
  };
  const put = (place, text) => place.replace("%", () => text);
  add(IN_QUERY, [...IGNORED, ...TOKENS], (place, unit, size) => query(put(place, fill(unit, size))));
  add(NAMES, ["a"], (place, unit, size) => query(put(place, fill(unit, size))));
  add(STRINGS, ["1"], (place, unit, size) => query(put(place, fill(unit, size))));
  add(STRINGS, IN_STRINGS, (place, unit, size) => query(put(place, `"${fill(unit, size)}"`)));
  add(STRINGS, IN_BLOCKS, (place, unit, size) => query(put(place, `"""x${fill(unit, size)}x"""`)));
  add(
    ARGUMENTS,
    ["x", "X", " ", "a,", "=", "1", "\0", "😀"],
    (name, unit, size) => input({ [name]: fill(unit, size) }),
  );
  add(JSON_PLACES, IN_JSON, ([path, place], unit, size) => [path, put(place, raw(unit, size))]);
  return all;
}
