import type { DescMessage } from "@bufbuild/protobuf";
import { suggestion } from "../arguments.ts";
import { CliError } from "../cli-error.ts";
import { addToProto } from "../editing/edit-proto.ts";
import { GENERATED } from "../protos/generate.ts";
import { type Names, toNames } from "./names.ts";
import type { Target } from "./target.ts";

/** A message in the package's `events.proto`, which the module may then emit. */
export async function addEvent(target: Target, { pascal }: Names): Promise<void> {
  const { draft, service: { file: { proto } } } = target;
  target.refuseTaken([pascal]);
  const name = proto.name.replace(/[^/]+$/, "events.proto");
  const existing = target.files.find((file) => file.proto.name === name);
  const messages =
    `message ${pascal} {\n  // What the event is about. As the first field, it is the ordering key.\n  string id = 1;\n}`;
  if (existing) await draft.edit(`proto/${name}`, (text) => addToProto(text, existing, { messages }));
  else await draft.create(`proto/${name}`, `syntax = "proto3";\n\npackage ${proto.package};\n\n${messages}\n`);
  await target.register("emits", `${pascal}Schema`, `${GENERATED}/${name.replace(/\.proto$/, "_pb.ts")}`);
}

/** The event that `typed` names, in its newest version. Without one, that which `name` mentions, or the only one. */
function chooseEvent({ files }: Target, name: Names, typed: string | undefined): DescMessage {
  const inOrder = (a: DescMessage, b: DescMessage): number =>
    b.typeName.localeCompare(a.typeName, "en", { numeric: true });
  const events = files.filter((file) => /(^|\/)events$/.test(file.name)).flatMap((file) => file.messages).sort(inOrder);
  const known = [...new Set(events.map((event) => event.name))];
  if (typed === undefined) {
    const found = events.find((event) => name.pascal.includes(event.name)) ??
      (known.length === 1 ? events[0] : undefined);
    if (found) return found;
    throw new CliError(
      known.length > 0
        ? `Name the event with --event: ${known.join(", ")}.`
        : 'There is no event yet. Run "tenon add event".',
      2,
    );
  }
  const all = [...events, ...files.flatMap((file) => file.messages)];
  const found = all.find((event) =>
    event.typeName === typed.trim() || (!typed.includes(".") && toNames(event.name).snake === toNames(typed).snake)
  );
  if (found) return found;
  throw new CliError(`There is no event "${typed}".${suggestion(typed, known)}`);
}

/** A consumer that logs an event, to be made into something. */
export async function addConsumer(target: Target, names: Names, typedEvent: string | undefined): Promise<void> {
  const event = chooseEvent(target, names, typedEvent);
  const schema = `${event.name}Schema`;
  const constant = await target.constantFor(names.camel, "Consumer");
  const file = `${target.folder}/${names.kebab}.ts`;
  await target.draft.create(
    file,
    `import { consumer, onEvent } from "@tenon/core";
${target.importOf(schema, event.file)}

export const ${constant} = consumer("${names.kebab}", [
  onEvent(${schema}, (_fields, { event, log }) => {
    log.info("Got ${event.name}", { key: event.key });
  }),
]);
`,
  );
  await target.register("handlers", constant, file);
  await target.createTest(
    names.kebab,
    `import { testApp } from "@tenon/core/testing";\nimport assert from "node:assert/strict";\n${
      target.importOf(schema, event.file)
    }`,
    (start) =>
      `Deno.test("${names.kebab} gets ${event.name}", async () => {
  ${start}
  await app.emit(${schema}, {}, { key: "42" });
  assert.ok(app.logs.some(({ message, key }) => message === "Got ${event.name}" && key === "42"));
});
`,
  );
}
