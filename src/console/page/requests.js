import { ask } from "./api.js";
import { h, redraw } from "./dom.js";
import { count, duration, matches, time } from "./format.js";
import { backLink, button, empty, rowLink, searchBox, table, tag } from "./parts.js";
import { waterfall } from "./waterfall.js";

export function requestsView(_application, refresh) {
  const search = searchBox("Search requests", refresh);
  const live = h("input", { type: "checkbox", checked: true, onchange: refresh });
  const sql = h("input", { "type": "checkbox", "checked": true, "onchange": refresh, "data-key": "sql" });
  const list = h("div", { class: "scrolls" });
  const detail = h("section", { "class": "detail", "aria-label": "Details" });
  let summaries = [];
  const clear = async () => {
    await ask("requests/clear");
    summaries = [];
    location.hash = "requests";
    await refresh();
  };
  const tools = h(
    "div",
    { class: "tools" },
    search,
    h("label", { class: "check" }, live, "Live"),
    button("Clear", clear),
  );
  return {
    element: h(
      "div",
      { class: "split requests" },
      h("section", { "class": "list", "aria-label": "Requests" }, tools, list),
      detail,
    ),
    async update(selected) {
      if (live.checked) summaries = await ask("requests/list");
      const request = selected && await ask("requests/get", { id: selected });
      const found = summaries.filter(({ id, name, code = "OK", refusedBy, modules }) =>
        matches(search.value, [id, name, code, refusedBy, ...modules])
      );
      redraw(list, [found, selected, summaries.length > 0], () => {
        if (found.length > 0) return requestTable(found, selected);
        if (summaries.length > 0) return empty("No request matches", "Search by operation, module, outcome or id.");
        return empty(
          "No requests yet",
          "Try one of the ",
          h("a", { href: "#operations" }, "operations"),
          ", and it appears here.",
        );
      });
      redraw(detail, [selected, request, sql.checked], () => {
        if (!selected) {
          return empty("Choose a request", "You see its operations, SQL and calls, and the events that followed.");
        }
        const gone = () =>
          empty("This request is no longer kept", "Only the latest are, and only until the server stops.");
        return [backLink("requests", "Requests"), request ? describe(request, sql) : gone()];
      });
    },
  };
}

function outcome({ code, durationMs, consumerFailed, fromClient }) {
  if (code) return tag(code, "bad");
  if (consumerFailed) return tag("consumer failed", "warn");
  return durationMs === undefined ? tag("running", "accent") : !fromClient && tag("background");
}

function requestTable(summaries, selected) {
  return table([
    ["Time", ({ start }) => time(start), "quiet whole"],
    ["Request", (summary) => [rowLink("requests", summary.id, selected, summary.name), " ", outcome(summary)]],
    ["Took", ({ durationMs }) => duration(durationMs), "number"],
  ], summaries);
}

function describe({ id, spans, omitted }, sql) {
  const [first] = spans;
  const ofKind = (kind) => spans.filter((span) => span.kind === kind).length;
  const totals = [
    time(first.start),
    first.attributes["enduser.id"] ?? (first.fromClient ? "anonymous" : "background"),
    ofKind("sql") > 0 && count(ofKind("sql"), "statement"),
    ofKind("event") > 0 && count(ofKind("event"), "event"),
  ].filter(Boolean);
  const refused = spans.filter((span, index) => span.failure && (span.fromClient || index === 0));
  return [
    h("div", { class: "titled" }, h("h1", {}, first.name), h("label", { class: "check" }, sql, "SQL")),
    h("p", { class: "quiet" }, totals.join(" · "), " · ", h("code", { class: "id" }, id)),
    refused.map(refusal),
    waterfall(spans, sql.checked),
    omitted > 0 && h("p", { class: "callout" }, `Not kept: ${count(omitted, "later step")}.`),
  ];
}

function refusal({ name, failure: { code, reason, message, fields }, attributes }) {
  const by = attributes["tenon.refused_by"];
  const what = by === undefined
    ? " failed"
    : by === "handler"
    ? " failed in its handler"
    : [" was refused by ", h("b", {}, by)];
  return h(
    "div",
    { class: "callout bad" },
    h("p", {}, name, what, ": ", h("code", {}, reason === code ? code : `${code} ${reason}`)),
    fields.length > 0
      ? h("ul", {}, fields.map(({ path, message }) => h("li", {}, h("code", {}, path), " ", message)))
      : h("p", {}, code === "INTERNAL" ? "The server's log has the error, under this request's id." : message),
  );
}
