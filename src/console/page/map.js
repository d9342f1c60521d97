import { ask } from "./api.js";
import { h, redraw, svg } from "./dom.js";
import { count, shortName } from "./format.js";
import { empty, facts, linkTo, table, tag } from "./parts.js";

export function mapView({ map, authenticators }) {
  const drawing = h("div", { class: "drawing" });
  const detail = h("section", { "class": "detail", "aria-label": "Details" });
  return {
    element: h("div", { class: "map" }, h("div", { class: "canvas" }, drawing, legend()), detail),
    async update(selected) {
      // Asking is how the page learns that the server has stopped, or started again.
      await ask("usage");
      const module = map.modules.find(({ name }) => name === selected);
      redraw(drawing, [selected], () => map.modules.length > 0 ? draw(map, module?.name) : empty("No modules"));
      redraw(detail, [selected], () => module ? describeModule(module, map) : describeArrows(map, authenticators));
    },
  };
}

function legend() {
  const line = (kind) => svg("svg", { width: 28, height: 8, class: `arrow ${kind}` }, svg("path", { d: "M0 4H28" }));
  return h("p", { class: "legend" }, line("call"), "calls and waits", line("event"), "emits events to");
}

function draw({ width, height, modules, arrows }, selected) {
  const head = (kind) =>
    svg(
      "marker",
      { id: kind, class: kind, viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" },
      svg("path", { d: "M0 0L8 4L0 8z" }),
    );
  return svg(
    "svg",
    { "viewBox": `0 0 ${width} ${height}`, "style": { "--width": `${width}px` }, "aria-label": "Modules" },
    svg("defs", {}, head("call"), head("event")),
    arrows.map((arrow) => drawArrow(arrow, selected)),
    modules.map((module) => drawModule(module, selected)),
  );
}

function rectangle({ x, y, width, height }, rx) {
  return svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx });
}

/** Rounds each corner, from the middle of one leg to the middle of the next. */
function curve(points) {
  const middle = (a, b) => `${(a.x + b.x) / 2} ${(a.y + b.y) / 2}`;
  const corners = points.slice(1, -1).map((point, index) =>
    `Q${point.x} ${point.y} ${middle(point, points[index + 2])}`
  );
  const [first, last] = [points[0], points.at(-1)];
  return `M${first.x} ${first.y}L${middle(first, points[1])}${corners.join("")}L${last.x} ${last.y}`;
}

function drawArrow({ from, to, kind, events, label, box, points }, selected) {
  const faded = selected !== undefined && from !== selected && to !== selected;
  return svg(
    "g",
    { class: `arrow ${kind} ${faded ? "faded" : ""}` },
    svg("title", {}, `${from} → ${to}: ${events.map(shortName).join(", ") || "calls"}`),
    svg("path", { "d": curve(points), "marker-end": `url(#${kind})` }),
    rectangle(box, 4),
    svg("text", { x: box.x, y: box.y + 4 }, label),
  );
}

function drawModule({ name, remote, operations, routes, consumers, box }, selected) {
  const [left, right] = [box.x - box.width / 2 + 12, box.x + box.width / 2 - 12];
  const holds = [
    count(operations.length + routes.length, "op"),
    consumers.length > 0 && count(consumers.length, "consumer"),
  ];
  return svg(
    "a",
    {
      "class": `module ${remote ? "remote" : ""}`,
      "href": linkTo("map", name === selected ? undefined : name),
      "data-key": name,
      "aria-current": name === selected && "true",
    },
    rectangle(box, 8),
    svg("text", { class: "name", x: left, y: box.y - 5 }, name),
    svg("text", { class: "place", x: right, y: box.y - 6 }, remote ? "remote" : "local"),
    svg("text", { x: left, y: box.y + 16 }, holds.filter(Boolean).join(" · ")),
  );
}

function eventNames(types) {
  return h("span", { class: "tags" }, types.map((type) => h("code", { title: type }, shortName(type))));
}

function arrowTable(arrows) {
  return table([
    ["Arrow", ({ from, to }) => `${from} → ${to}`, "whole"],
    ["Carries", ({ kind, events, remote }) => [
      kind === "call" ? "calls" : eventNames(events),
      remote && [" ", tag("remote", "warn")],
    ]],
  ], arrows);
}

function describeArrows({ modules, arrows }, authenticators) {
  const remote = modules.filter((module) => module.remote).length;
  const readers = authenticators.map(({ source, name }) => h("span", {}, `${source} `, h("code", {}, name)));
  return [
    h("h1", {}, count(modules.length, "module")),
    h(
      "p",
      { class: "quiet" },
      remote ? `${remote} in other processes.` : "All in this process.",
      " Choose one to see inside.",
    ),
    readers.length > 0 && facts([["Authenticators", h("span", { class: "tags" }, readers)]]),
    arrows.length > 0 ? arrowTable(arrows) : empty("No arrows", "No module calls another, or consumes its events."),
  ];
}

function describeModule({ name, remote, addresses, operations, routes, consumers, emits }, { arrows }) {
  const own = arrows.filter(({ from, to }) => from === name || to === name);
  const link = ({ name, version, rpc }) => h("a", { href: linkTo("operations", rpc) }, `${name} v${version}`);
  const routeLink = (name) => h("a", { href: linkTo("operations", name) }, name);
  const routeLinks = routes.map(({ method, path }) => routeLink(`${method} ${path}`));
  const trigger = ({ schedule, events }) => schedule ? schedule.cron ?? `every ${schedule.every}` : eventNames(events);
  return [
    h("h1", {}, name, " ", remote ? tag("remote", "warn") : tag("local")),
    facts([
      ["Runs at", addresses.join(", ")],
      ["Operations", operations.length > 0 && h("span", { class: "tags" }, operations.map(link))],
      ["Routes", routes.length > 0 && h("span", { class: "tags" }, routeLinks)],
      ["Emits", emits.length > 0 && eventNames(emits)],
    ]),
    consumers.length > 0 &&
    table(
      [["Consumer", ({ name, kind }) => [name, " ", kind !== "consumer" && tag(kind)], "whole"], ["On", trigger]],
      consumers,
    ),
    own.length > 0 && arrowTable(own),
  ];
}
