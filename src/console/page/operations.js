import { ask } from "./api.js";
import { h, redraw } from "./dom.js";
import { examples } from "./examples.js";
import { count, duration, matches } from "./format.js";
import { backLink, empty, facts, rowLink, searchBox, table, tag } from "./parts.js";
import { currentToken, tokenForm } from "./token.js";

export function operationsView(application, refresh) {
  const operations = [...application.operations, ...application.routes].sort((a, b) =>
    a.module.localeCompare(b.module) || a.name.localeCompare(b.name) || b.version - a.version
  );
  const search = searchBox("Search operations", refresh);
  const [list, about, tries] = [h("div", { class: "scrolls" }), h("div"), h("div")];
  return {
    element: h(
      "div",
      { class: "split operations" },
      h("section", { "class": "list", "aria-label": "Operations" }, h("div", { class: "tools" }, search), list),
      h("section", { "class": "detail", "aria-label": "Details" }, about, tokenForm(application, refresh), tries),
    ),
    async update(selected) {
      const usage = await ask("usage");
      const found = operations.filter((operation) => matches(search.value, wordsOf(operation)));
      const chosen = operations.find((operation) => idOf(operation) === selected);
      const used = usage[chosen?.usageKey];
      redraw(
        list,
        [search.value, selected, usage],
        () =>
          found.length > 0
            ? operationTable(found, usage, selected)
            : empty("No operation matches", "Search by name, module, kind, access rule or behavior."),
      );
      redraw(
        about,
        [selected, used],
        () =>
          chosen
            ? describe(chosen, used)
            : h("p", { class: "quiet hint" }, "Choose an operation to see its behaviors, and examples that call it."),
      );
      redraw(tries, [selected, currentToken()], () => chosen && examples(chosen, application, currentToken()?.value));
    },
  };
}

function idOf({ rpc, name }) {
  return rpc ?? name;
}

function wordsOf({ module, name, path, rpc, graphql, http = [], mcp, kind, access, behaviors, deprecated, remote }) {
  const marks = [path && "http route", graphql && "graphql", deprecated && "deprecated", remote && "remote"];
  return [
    `${module}.${name}`,
    rpc,
    graphql,
    ...http.map((each) => `rest ${each}`),
    mcp && `mcp tool ${mcp}`,
    kind,
    access,
    ...behaviors,
    ...marks,
  ];
}

function marksOf({ path, version, deprecated, remote }) {
  return [
    " ",
    tag(path ? "route" : `v${version}`),
    deprecated && [" ", tag("deprecated", "warn")],
    remote && [" ", tag("remote", "warn")],
  ];
}

function operationTable(operations, usage, selected) {
  const name = (operation) => [
    rowLink(
      "operations",
      idOf(operation),
      selected,
      h("span", { class: "quiet" }, `${operation.module}.`),
      operation.name,
    ),
    marksOf(operation),
  ];
  return table([
    ["Operation", name],
    ["Kind", ({ kind }) => kind, "quiet optional"],
    ["Who may call", ({ access }) => access, "optional"],
    [
      "Over",
      ({ path, graphql, http, mcp, internal }) =>
        path
          ? "HTTP"
          : internal
          ? "modules"
          : [graphql && "GraphQL", "RPC", http.length && "REST", mcp && "MCP"].filter(Boolean).join(", "),
      "quiet whole optional",
    ],
    ["Calls", ({ usageKey }) => usage[usageKey]?.calls, "number"],
    ["Median", ({ usageKey }) => duration(usage[usageKey]?.medianMs), "number"],
  ], operations);
}

function describe(operation, used) {
  const { module, name, description, kind, access, rpc, graphql, behaviors, remote, sunset } = operation;
  const steps = h("ol", { class: "pipeline" }, [...behaviors, "handler"].map((step) => h("li", {}, tag(step))));
  return [
    backLink("operations", "Operations"),
    h("h1", {}, `${module}.${name}`, marksOf(operation)),
    description && h("p", { class: "quiet" }, description),
    facts([
      ["Kind", kind],
      ["Who may call", h("code", {}, access)],
      ["GraphQL", graphql && h("code", {}, graphql)],
      ["RPC", rpc && h("code", {}, rpc)],
      ...(operation.http ?? []).map((binding) => ["REST", h("code", {}, binding)]),
      ["MCP tool", operation.mcp && h("code", {}, operation.mcp)],
      ["Sunset", sunset?.slice(0, 10)],
      ["Behaviors", remote ? "They run in the module's own process." : steps],
      ["Calls", used ? `${count(used.calls, "call")}, ${used.failures} failed` : "None yet"],
      ["Latency", used && `median ${duration(used.medianMs)}, 95th percentile ${duration(used.p95Ms)}`],
    ]),
  ];
}
