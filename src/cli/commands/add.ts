import { createTwoFilesPatch, FILE_HEADERS_ONLY } from "diff";
import { join } from "node:path";
import { planSchemas } from "../../host/composition/plan.ts";
import { suggestion } from "../arguments.ts";
import { CliError } from "../cli-error.ts";
import { type Command, defineCommand } from "../command.ts";
import { type Change, Draft } from "../editing/draft.ts";
import { exists } from "../files.ts";
import { addEntity } from "../generators/entity.ts";
import { addConsumer, addEvent } from "../generators/events.ts";
import { addJob } from "../generators/job.ts";
import { addMigration } from "../generators/migration.ts";
import { addModule } from "../generators/module.ts";
import { toNames } from "../generators/names.ts";
import { addOperation } from "../generators/operation.ts";
import { addRoute, readRoute } from "../generators/route.ts";
import { Target } from "../generators/target.ts";
import { addVersion } from "../generators/version.ts";
import { loadApplication, MAIN } from "../load-application.ts";
import { generate, GENERATED } from "../protos/generate.ts";
import { paint, progress } from "../terminal.ts";

const KINDS = [
  "module",
  "command",
  "query",
  "stream",
  "route",
  "entity",
  "event",
  "consumer",
  "job",
  "version",
  "migration",
];

export const add: Command = defineCommand({
  summary: "Add a module, an operation, a route, an entity, an event, a consumer, a job, a version or a migration",
  words: "KIND [MODULE] NAME",
  details: `Kinds:
  module      A contract with an empty service, and its module
  command     A method that changes something, with its handler and a test
  query       The same, for one that reads
  stream      The same, for one that answers with a stream
  route       A handler of plain HTTP, with a test. It takes METHOD PATH in place of NAME
  entity      A message, a table and its migration, and operations to create, get and list
  event       A message that the module may emit
  consumer    A reader of an event, with a test
  job         Work that recurs, with a test
  version     The next version of a module's contract. The old one is served by the same handlers. It needs no NAME
  migration   SQL for what has changed in the module's tables, or an empty one to fill in

MODULE can be left out where there is only one. NAME can be written PlaceOrder, place-order or place_order.`,
  flags: {
    "module": { value: "NAME", help: "In place of MODULE" },
    "event": { value: "NAME", help: "The event that a consumer reads" },
    "name": { value: "NAME", help: "A route's name. Default: one made of its method and its path" },
    "dry-run": { help: "Show the change, and make none" },
  },
  examples: [
    "add module billing",
    "add entity billing Invoice",
    "add command billing send-invoice --dry-run",
    'add route billing GET "/invoices/{id}/pdf"',
    "add event billing InvoiceSent",
    "add consumer mail notify-customer --event InvoiceSent",
    "add job billing send-reminders",
    "add migration billing add-due-date",
    "add version billing",
  ],
  async run(flags, [word = "", ...words]) {
    const kind = word.toLowerCase();
    if (!KINDS.includes(kind)) {
      throw new CliError(
        `${word ? `There is no kind "${word}".${suggestion(kind, KINDS)} ` : ""}Say what to add: ${KINDS.join(", ")}.`,
        2,
      );
    }
    if (flags.event !== undefined && kind !== "consumer") throw new CliError("--event is for a consumer only.", 2);
    if (flags.name !== undefined && kind !== "route") throw new CliError("--name is for a route only.", 2);
    const route = kind === "route" ? readRoute(words, flags) : undefined;
    const { module, name }: Words = route ?? readWords(kind, words, flags.module);
    if (!await exists(MAIN)) throw new CliError(`There is no ${MAIN} here. Run this in an application's folder.`);
    const project = Deno.cwd();
    progress(`Adding the ${kind}`);
    await using draft = await Draft.of(project);

    if (kind === "module") await addModule(draft, toNames(name!), { project, main: MAIN });
    else {
      const target = await Target.open(draft, module);
      if (route) await addRoute(target, route);
      else if (kind === "version") await addVersion(target, project, name);
      else if (kind === "migration") await addMigration(target, toNames(name ?? "changes").snake);
      else if (kind === "entity") await addEntity(target, toNames(name!));
      else if (kind === "event") await addEvent(target, toNames(name!));
      else if (kind === "job") await addJob(target, toNames(name!));
      else if (kind === "consumer") await addConsumer(target, toNames(name!), flags.event);
      else await addOperation(target, kind as "command" | "query" | "stream", toNames(name!));
    }
    await generate(draft.root);
    const problems: string[] = [];
    planSchemas(await loadApplication(join(draft.root, MAIN), MAIN), problems);
    if (problems.length > 0) {
      throw new CliError(
        `The application would not start, so nothing was changed:\n${[...new Set(problems)].join("\n")}`,
      );
    }

    const changes = await draft.changes();
    if (!flags["dry-run"]) await draft.apply(changes);
    for (const change of changes) console.log("%s", describe(change, flags["dry-run"] ?? false));
  },
});

interface Words {
  readonly module?: string;
  readonly name?: string;
}

/** `billing Invoice`, `billing/Invoice`, or `Invoice` alone. What needs no name takes a lone word as its module. */
function readWords(kind: string, typed: readonly string[], flag: string | undefined): Words {
  const words = [...flag === undefined || kind === "module" ? [] : [flag], ...typed.flatMap((word) => word.split("/"))];
  const most = kind === "module" ? 1 : 2;
  if (words.length > most) {
    throw new CliError(`"${words[most]}" is not expected here. Put a name with spaces in quotes.`, 2);
  }
  const lone = words.length === 1 && flag === undefined && !(kind === "version" && !/^v?\d/i.test(words[0]));
  const [module, name] = lone || kind === "module" ? [undefined, words[0]] : words;
  if (name === undefined && kind !== "version" && kind !== "migration") {
    throw new CliError(`Give the ${kind} a name. See "tenon add --help".`, 2);
  }
  return { module, name };
}

function describe({ path, before, after }: Change, inFull: boolean): string {
  const action = before === undefined ? "create" : after === undefined ? "remove" : "update";
  const line = `${paint(action === "create" ? "green" : "yellow", action)} ${path}`;
  if (!inFull || path.startsWith(GENERATED) || path.includes("/meta/")) return line;
  const patch = createTwoFilesPatch(path, path, before ?? "", after ?? "", "", "", {
    context: 2,
    headerOptions: FILE_HEADERS_ONLY,
  });
  return `${line}\n${
    patch.split("\n").slice(2).map((text) =>
      text[0] === "+" ? paint("green", text) : text[0] === "-" ? paint("red", text) : text
    ).join("\n")
  }`;
}
