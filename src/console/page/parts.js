import { h } from "./dom.js";

export function linkTo(view, subject) {
  return subject === undefined ? `#${view}` : `#${view}/${encodeURIComponent(subject)}`;
}

/** `tone` is "good", "warn", "bad" or "accent". */
export function tag(text, tone = "") {
  return h("span", { class: `tag ${tone}` }, text);
}

export function empty(title, ...advice) {
  return h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, advice));
}

/** Pairs of a name and a value, without those that have no value. */
export function facts(pairs) {
  const shown = pairs.filter(([, value]) => value || value === 0);
  return h("dl", {}, shown.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** A column is `[heading, cell, class]`. A click anywhere in a row follows the row's link, if it has one. */
export function table(columns, rows) {
  const follow = ({ target, currentTarget }) => target.closest("a") || currentTarget.querySelector("a.row")?.click();
  const row = (item) =>
    h("tr", { onclick: follow }, columns.map(([, cell, kind]) => h("td", { class: kind }, cell(item))));
  const head = h("tr", {}, columns.map(([heading, , kind]) => h("th", { scope: "col", class: kind }, heading)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, rows.map(row)));
}

export function rowLink(view, subject, selected, ...children) {
  const current = subject === selected && "true";
  return h(
    "a",
    { "class": "row", "href": linkTo(view, subject), "data-key": subject, "aria-current": current },
    children,
  );
}

export function searchBox(label, oninput) {
  return h("input", { "type": "search", "aria-label": label, "placeholder": `${label}  ( / )`, oninput });
}

export function backLink(view, text) {
  return h("a", { "class": "back", "href": linkTo(view), "data-key": "back" }, `← ${text}`);
}

let noticeTimer;

export function notify(text) {
  const notice = document.querySelector("#notice");
  notice.textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.textContent = "", 5000);
}

/** `act` gives the text to announce. What it throws is announced too. */
export function button(text, act, attributes = {}) {
  const onclick = async () => notify(await Promise.resolve().then(act).catch((error) => error.message) ?? "");
  return h("button", { type: "button", onclick, ...attributes }, text);
}

export function copyButton(what, text) {
  const copy = () => navigator.clipboard.writeText(text).then(() => `Copied the ${what}.`);
  return button("Copy", copy, { "aria-label": `Copy the ${what}`, "data-key": `copy ${what}` });
}
