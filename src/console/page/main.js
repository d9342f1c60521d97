import { ask, instance } from "./api.js";
import { eventsView } from "./events.js";
import { mapView } from "./map.js";
import { operationsView } from "./operations.js";
import { requestsView } from "./requests.js";

/** A view is made from the application, and has an `element` and `update(subject)`, which fetches and draws. */
const VIEWS = new Map([
  ["map", mapView],
  ["operations", operationsView],
  ["requests", requestsView],
  ["events", eventsView],
]);
const POLL_MS = 1000;

const main = document.querySelector("main");
const problem = document.querySelector("#problem");
let loaded;

function place() {
  const [name, subject] = location.hash.slice(1).split("/");
  return VIEWS.has(name) ? { name, subject: subject ? decodeURIComponent(subject) : undefined } : { name: "map" };
}

async function show() {
  // A server that has started again may run other code.
  if (!loaded || loaded.instance !== instance) {
    loaded = { application: await ask("application"), instance, views: new Map() };
    document.querySelector("#rest").hidden = !loaded.application.rest;
  }
  const { name, subject } = place();
  if (!loaded.views.has(name)) loaded.views.set(name, VIEWS.get(name)(loaded.application, refresh));
  const view = loaded.views.get(name);
  await view.update(subject);
  if (main.firstChild !== view.element) main.replaceChildren(view.element);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
    if (link.ariaCurrent) document.title = `${link.textContent} · Tenon`;
  }
  if (view.subject === subject) return;
  view.subject = subject;
  view.element.classList.toggle("chosen", subject !== undefined);
  const detail = view.element.querySelector(".detail");
  detail?.scrollTo(0, 0);
  // In a narrow window the list and its detail take turns, and the focus must not stay in the hidden one.
  if (document.activeElement === document.body || !document.activeElement.checkVisibility()) {
    view.element.querySelector(subject === undefined ? "a.row" : ".back")?.focus();
  }
}

let turn = Promise.resolve();

/** One at a time, so that a slow answer never draws over a newer one. */
function refresh() {
  return turn = turn.then(show).then(() => problem.hidden = true, (error) => {
    const text = error instanceof TypeError ? "The server does not answer. Trying again…" : error.message;
    if (problem.textContent !== text) problem.textContent = text;
    problem.hidden = false;
  });
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const line = event.target.closest("a.row, summary, input[type=search]");
  if (step && line) {
    const lines = line.matches("summary") ? "summary" : "a.row, input[type=search]";
    const all = [...main.querySelectorAll(lines)].filter((each) => each.checkVisibility());
    all[all.indexOf(line) + step]?.focus();
  } else if (event.target.matches("input, select")) return;
  else if (event.key === "/") main.querySelector("input[type=search]")?.focus();
  else if (/^[1-4]$/.test(event.key)) location.hash = [...VIEWS.keys()][event.key - 1];
  else if (event.key === "Escape") location.hash = place().name;
  else return;
  event.preventDefault();
}

addEventListener("hashchange", refresh);
addEventListener("keydown", onKey);
do {
  if (!document.hidden) await refresh();
} while (await new Promise((resolve) => setTimeout(resolve, POLL_MS, true)));
