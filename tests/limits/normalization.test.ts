import { normalizeText, textLine } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import * as v from "valibot";
import { Description, searchWords } from "../../src/modules/catalog/domain.ts";
import { cpuOf } from "./cpu.ts";

const FORMS = ["NFC", "NFD", "NFKC", "NFKD"];
const accents = (count) => `a${"\u0301".repeat(count)}${"\u0316".repeat(count)}`;

Deno.test("normalizeText gives what the runtime gives", async () => {
  const letters = [
    ..."aeα é\u1f82\u1100\u1161\u11a8가\u0dd9\u0dcf\u0dca\ufdfa\uff76😀\u{16d63}\u{16d67}\u{1611e}\u{1d160}",
    ..."\u0301\u0300\u0313\u0316\u0323\u0334\u0344\u0345\u034f\u0f71\u0f73\u0f77\uff9e\u05b0\u{1d165}\u{1e94a}",
    "\ud800",
    "\udc00",
  ];
  const run = fc.tuple(fc.array(fc.constantFrom(...letters), { maxLength: 4 }), fc.nat(40));
  const texts = fc.array(run, { maxLength: 12 }).map((runs) => runs.map(([of, n]) => of.join("").repeat(n)).join(""));
  await fc.assert(
    fc.property(
      texts,
      (text) => FORMS.forEach((form) => assert.equal(normalizeText(text, form), text.normalize(form))),
    ),
    { seed: 1, numRuns: 1000 },
  );
  const all = Array.from({ length: 0x20000 }, (_, point) => String.fromCodePoint(point));
  const marks = all.filter((character) => /\p{M}/u.test(character)).reverse().join("");
  for (const text of [all.join(""), marks]) {
    for (const form of FORMS) assert.ok(normalizeText(text, form) === text.normalize(form), form);
  }
});

Deno.test("text is measured as it is once trimmed and composed", () => {
  for (const letter of ["\u1f82", "각", "\u{1109a}"]) {
    const padded = (count) => " ".repeat(50_000) + letter.repeat(count).normalize("NFD") + "\n".repeat(50_000);
    assert.equal(v.parse(textLine({ max: 200 }), padded(200)), letter.repeat(200));
    assert.equal(v.parse(Description, padded(5000)), letter.repeat(5000));
    assert.ok(!v.is(textLine({ max: 200 }), padded(201)));
  }
});

Deno.test("no run of marks takes long to check", async () => {
  const codeOf = (schema, text) => v.safeParse(schema, text).issues?.[0].code ?? "OK";
  // Each of these takes the runtime 20 seconds or more.
  const cases = {
    "a short line": () => assert.equal(codeOf(textLine({ max: 200 }), accents(150_000)), "MAX_LENGTH"),
    "a long line": () => assert.equal(codeOf(textLine({ max: 1e6 }), accents(150_000)), "OK"),
    "letters that compose": () => assert.equal(codeOf(textLine({ max: 1e6 }), "\u{16d67}".repeat(1e6)), "OK"),
    "a description": () => assert.equal(codeOf(Description, accents(150_000)), "MAX_LENGTH"),
    "a search": () => assert.deepEqual(searchWords(accents(150_000)), ["a"]),
  };
  for (const [name, work] of Object.entries(cases)) {
    const ms = await cpuOf(work);
    assert.ok(ms < 3000, `${name} took ${ms} ms`);
  }
});
