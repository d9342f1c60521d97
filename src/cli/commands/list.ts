import type { Application } from "../../host/application.ts";
import { arrowsOf, describeModules, type ModuleOverview } from "../../host/composition/overview.ts";
import { columns } from "../arguments.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { checkedSchemas, loadApplication } from "../load-application.ts";

export const list: Command = defineCommand({
  summary: "List the modules with their operations, routes, events and consumers",
  flags: { json: { help: "Print JSON, for programs" }, app: APP_FLAG },
  examples: ["list", "list --json"],
  async run({ json, app }) {
    const modules = describeModules(await checkedApplication(app));
    console.log("%s", json ? JSON.stringify({ modules }, null, 2) : modules.map(describe).join("\n\n"));
  },
});

async function checkedApplication(file: string | undefined): Promise<Application> {
  const application = await loadApplication(file);
  checkedSchemas(application);
  return application;
}

function shortName(type: string): string {
  return type.slice(type.lastIndexOf(".") + 1);
}

function describe({ name, dependsOn, operations, routes, emits, consumers }: ModuleOverview): string {
  const rows = operations.map(({ kind, name, version, deprecated, access, internal, graphql, http, mcp }) => [
    kind,
    name,
    `v${version}${deprecated ? " (deprecated)" : ""}`,
    access,
    internal ? "modules only" : ["RPC", graphql, ...http, mcp && `tool ${mcp}`].filter(Boolean).join(", "),
  ]);
  const paths = routes.map(({ kind, method, path, access }) => [kind, `${method} ${path}`, access]);
  const readers = consumers.map(({ kind, name, events, schedule }) => [
    kind,
    name,
    schedule ? schedule.cron ?? `every ${schedule.every}` : events.map(shortName).join(", "),
  ]);
  const events = emits.map((type) => ["emits", type]);
  const head = dependsOn.length > 0 ? `${name} (calls ${dependsOn.join(", ")})` : name;
  return [head, ...[rows, paths, events, readers].map((each) => columns(each))].filter(Boolean).join("\n");
}

export const graph: Command = defineCommand({
  summary: "Print the module graph as Mermaid",
  details: "A solid arrow is a call, and a dotted one is events.",
  flags: { app: APP_FLAG },
  examples: ["graph > modules.mmd"],
  async run({ app }) {
    const modules = describeModules(await checkedApplication(app));
    // With a prefix, since a module may be named like one of Mermaid's keywords.
    const arrows = arrowsOf(modules).map(({ from, to, kind, events }) =>
      kind === "call" ? `m_${from} --> m_${to}` : `m_${from} -. "${events.map(shortName).join(", ")}" .-> m_${to}`
    );
    console.log("%s", ["flowchart LR", ...modules.map(({ name }) => `m_${name}["${name}"]`), ...arrows].join("\n  "));
  },
});
