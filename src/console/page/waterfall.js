import { h } from "./dom.js";
import { count, duration, indented, shortName, time } from "./format.js";
import { facts, tag } from "./parts.js";
import { inTreeOrder, timeScale } from "./timeline.js";

const percent = (share) => `${share * 100}%`;

export function waterfall(spans, withSql) {
  const scale = timeScale(spans);
  const rows = inTreeOrder(spans).filter(({ span }) => withSql || span.kind !== "sql");
  const cut = scale.cuts.length > 0 ? `, ${count(scale.cuts.length, "pause")} cut` : "";
  return h(
    "div",
    { class: "waterfall" },
    h("div", { class: "axis" }, h("span", {}, "Step"), h("span", {}, "0"), h("span", {}, duration(scale.totalMs), cut)),
    rows.map(({ span, depth }) => row(span, depth, scale, spans[0].start)),
  );
}

/** Such as `orders.checkouts`. The whole statement is one click away. */
function subjectOf(sql) {
  const table = /\b(?:from|into|update)\s+("?\w+"?(?:\."?\w+"?)?)/i.exec(sql)?.[1];
  return table?.replaceAll('"', "") ?? /[\w.]+(?=\()/.exec(sql)?.[0] ?? "";
}

function label({ kind, name, attributes, failure }, depth) {
  const note = (text) => text && h("span", { class: "quiet" }, ` ${text}`);
  const attempt = attributes["tenon.attempt"];
  return [
    kind === "sql" && note(`${name} ${subjectOf(attributes["db.query.text"])}`),
    kind === "event" && [shortName(name), note(attributes["tenon.due_at"] ? "scheduled" : "emitted")],
    // A consumer's name ends in its event's, which the row above it shows already.
    kind === "consumer" && (depth > 0 ? name.split(".", 2).join(".") : name),
    (kind === "operation" || kind === "remote") && name,
    kind === "remote" && [" ", tag("remote", "warn")],
    failure && [" ", tag(failure.code, "bad")],
    attempt > 1 && note(`attempt ${attempt}`),
  ];
}

function row(span, depth, { shareOf, cuts }, origin) {
  const { id, kind, start, durationMs, failure } = span;
  const left = shareOf(start);
  const width = (durationMs === undefined ? 1 : shareOf(start + durationMs)) - left;
  return h(
    "details",
    { class: `span ${kind} ${failure ? "failed" : ""}` },
    h(
      "summary",
      { "data-key": id },
      h(
        "span",
        { class: "step", style: { "--depth": Math.min(depth, 16) } },
        h("i", { title: kind }),
        label(span, depth),
      ),
      h(
        "span",
        { class: "track" },
        cuts.map((share) => h("span", { class: "cut", style: { left: percent(share) } })),
        h("span", { class: "bar", style: { left: percent(left), width: percent(width) } }),
      ),
      h("span", { class: "number" }, kind === "event" ? "" : duration(durationMs) || "running"),
    ),
    details(span, origin),
  );
}

function details({ kind, name, start, attributes, failure, request, response }, origin) {
  const block = (text) => text && h("pre", {}, indented(text));
  const [version, due] = [attributes["tenon.version"], attributes["tenon.due_at"]];
  return facts([
    ["Kind", kind === "operation" || kind === "remote" ? `${attributes["tenon.kind"]}, version ${version}` : kind],
    ["Began at", `+${duration(start - origin)}`],
    ["Called by", attributes["tenon.from"] ?? attributes["enduser.id"]],
    ["Tenant", attributes["tenon.tenant"] !== "default" && attributes["tenon.tenant"]],
    ["Event", kind === "event" ? name : attributes["tenon.event"]],
    ["Event id", attributes["messaging.message.id"]],
    ["Due", due && time(due)],
    ["HTTP status", attributes["http.response.status_code"]],
    ["Refused by", attributes["tenon.refused_by"]],
    ["Failure", failure && `${failure.reason}: ${failure.message}`],
    ["Details", failure?.details && h("pre", {}, failure.details.join("\n"))],
    ["Statement", block(attributes["db.query.text"])],
    ["Rows", attributes["db.response.returned_rows"]],
    ["Request", block(request)],
    ["Response", block(response)],
  ]);
}
