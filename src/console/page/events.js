import { ask } from "./api.js";
import { h, redraw } from "./dom.js";
import { count, duration, indented, shortName, time } from "./format.js";
import { button, empty, facts, linkTo, table, tag } from "./parts.js";

const LIMIT = 100;

export function eventsView({ map }, refresh) {
  const kinds = new Map(map.modules.flatMap(({ consumers }) => consumers).map(({ name, kind }) => [name, kind]));
  kinds.set("outbox", "could not be sent");
  const [backlogPart, sagaPart, letterPart] = ["Backlog", "Running sagas", "Dead letters"].map((name) =>
    h("section", { "aria-label": name, "tabindex": -1 })
  );
  const act = async (action, verb, filter) => {
    const number = await ask(`events/${action}`, filter);
    await refresh();
    // The button that had the focus is gone with its letter.
    letterPart.focus({ preventScroll: true });
    return `${verb} ${count(number, "dead letter")}.`;
  };
  const actions = {
    replay: (filter) => act("replay", "Replayed", filter),
    discard: (filter) => confirm("Discard this event for good?") ? act("discard", "Discarded", filter) : undefined,
  };
  return {
    element: h("div", { class: "events" }, h("div", {}, backlogPart, sagaPart), letterPart),
    async update() {
      const [backlog, sagas, letters] = await Promise.all([
        ask("events/backlog"),
        ask("sagas"),
        ask("events/list", { limit: LIMIT }),
      ]);
      const dead = backlog.consumers.reduce((sum, { dead }) => sum + dead, 0);
      redraw(backlogPart, backlog, () => describeBacklog(backlog, kinds));
      redraw(sagaPart, sagas, () => describeSagas(sagas));
      redraw(letterPart, [letters, dead], () => describeLetters(letters, dead, actions));
    },
  };
}

function describeBacklog({ outbox, outboxLagMs, paused, delayed, consumers, setAside }, kinds) {
  const figure = (number, tone) => number > 0 ? tag(String(number), tone) : h("span", { class: "quiet" }, 0);
  const kindOf = (name) =>
    kinds.has(name) ? kinds.get(name) !== "consumer" && tag(kinds.get(name)) : tag("not in the code", "warn");
  const asideOf = (name) => setAside.reduce((sum, { consumer, count }) => sum + (consumer === name ? count : 0), 0);
  const lag = outbox > 0 ? `, the oldest for ${duration(outboxLagMs)}` : "";
  return [
    h("h1", {}, "Backlog"),
    h("p", { class: "quiet" }, `${count(outbox, "event")} in the outbox${lag}. ${delayed} scheduled for later.`),
    paused && h("p", {}, tag("paused", "warn"), ' Events stay in the outbox until "tenon events resume".'),
    consumers.length === 0 ? empty("No consumers", "No module in this process's databases consumes events.") : table([
      ["Consumer", ({ consumer }) => [consumer, " ", kindOf(consumer)]],
      ["Pending", ({ pending }) => figure(pending, "accent"), "number"],
      ["Retrying", ({ retrying }) => figure(retrying, "warn"), "number"],
      ["Set aside", ({ consumer }) => figure(asideOf(consumer), "warn"), "number"],
      ["Dead", ({ dead }) => figure(dead, "bad"), "number"],
    ], consumers),
  ];
}

function describeSagas(sagas) {
  const name = ({ saga, tenant, id, hasTimeout }) => [
    saga,
    tenant !== "default" && [" ", tag(tenant)],
    hasTimeout && [" ", tag("timeout set")],
    h("div", {}, h("code", { class: "quiet" }, id)),
  ];
  return [
    h("h1", {}, "Running sagas"),
    sagas.length === 0 ? empty("None is running", "A saga is listed from its first step to its last.") : table([
      ["Saga", name],
      ["Would undo with", ({ undoWith }) => undoWith.map(shortName).join(", "), "optional"],
      ["Since", ({ startedAt }) => time(startedAt), "number"],
    ], sagas),
    sagas.length === LIMIT && h("p", { class: "quiet" }, `These are the oldest ${LIMIT}.`),
  ];
}

function describeLetters(letters, dead, actions) {
  return [
    h(
      "div",
      { class: "titled" },
      h("h1", {}, "Dead letters"),
      dead > 1 && button(`Replay all ${dead}`, () => actions.replay({}), { "data-key": "all" }),
    ),
    letters.length === 0 && empty("No dead letters", "An event comes here when its consumer has run out of attempts."),
    letters.map((letter) => describeLetter(letter, actions)),
    dead > letters.length && h("p", { class: "quiet" }, `These are the oldest ${letters.length}.`),
  ];
}

function describeLetter({ id, consumer, type, key, tenant, requestId, attempts, error, diedAt, payload }, actions) {
  const keyed = (name) => ({ "data-key": `${name} ${consumer} ${id}` });
  return h(
    "article",
    {},
    h(
      "div",
      { class: "titled" },
      h("h2", {}, `${shortName(type)} → ${consumer}`),
      button("Discard", () => actions.discard({ id, consumer }), keyed("discard")),
      button("Replay", () => actions.replay({ id, consumer }), { ...keyed("replay"), class: "primary" }),
    ),
    h("p", { class: "error" }, error.split("\n")[0]),
    h(
      "p",
      { class: "quiet" },
      `Gave up at ${time(diedAt)}, after ${count(attempts, "attempt")} · `,
      h("a", { href: linkTo("requests", requestId), ...keyed("request") }, "Its request"),
    ),
    h(
      "details",
      {},
      h("summary", keyed("more"), "Payload and error"),
      facts([
        ["Event", type],
        ["Id", id],
        ["Key", key],
        ["Tenant", tenant !== "default" && tenant],
        ["Payload", h("pre", {}, indented(payload))],
        ["Error", h("pre", {}, error)],
      ]),
    ),
  );
}
