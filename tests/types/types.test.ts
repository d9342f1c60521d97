import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { ROOT } from "../support/places.ts";

const MISTAKES = "tests/types/mistakes.ts";

Deno.test("mistakes are short compile errors, and the manual's examples and code for 0.1.0 compile", async () => {
  const examples = readdirSync(`${ROOT}tests/examples`)
    .filter((name) => name === "testing.test.ts" || !name.endsWith(".test.ts"))
    .map((name) => `tests/examples/${name}`);
  const { stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["check", "--quiet", MISTAKES, "tests/types/release-0.1.ts", ...examples],
    cwd: ROOT,
    env: { NO_COLOR: "1" },
  }).output();
  const output = new TextDecoder().decode(stderr);
  const errors = output.split(/^(?=TS\d+ \[ERROR\]: \S)/m).map((text) => ({
    text,
    place: /^ +at file:.*\/(tests\/.*:\d+):\d+$/m.exec(text)?.[1],
  }));
  const expected = (await Deno.readTextFile(ROOT + MISTAKES)).split("\n").flatMap((line, index) => {
    const text = /^ *\/\/ error: (.+)/.exec(line)?.[1];
    return text ? [{ text, place: `${MISTAKES}:${index + 2}` }] : [];
  });
  const matches = (error, wanted) => error.place === wanted.place && error.text.includes(wanted.text);
  assert.deepEqual({
    accepted: expected.filter((wanted) => !errors.some((error) => matches(error, wanted))),
    refused: errors.filter((error) => !expected.some((wanted) => matches(error, wanted))),
  }, { accepted: [], refused: [] });

  // What the compiler says, up to the line of source that it quotes.
  const source = (await Deno.readTextFile(ROOT + MISTAKES)).split("\n");
  const saying = (error) => error.text.slice(0, error.text.indexOf(source[error.place.split(":")[1] - 1])).trim();
  for (const [about, limit] of [[/txet|nmae|"input: /, 250], [/Add access|must answer with/, 180]]) {
    const found = errors.filter((error) => about.test(saying(error)));
    assert.ok(found.length > 0);
    assert.deepEqual(found.map(saying).filter((text) => text.length > limit), []);
  }
  assert.doesNotMatch(output, /would have succeeded/);
});
