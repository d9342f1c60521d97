// Strings become text nodes and nothing else, so what users typed is never read as markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.entries(value).forEach((entry) => element.style.setProperty(...entry));
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

function present(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}

export function h(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const drawn = new WeakMap();

/** Draws `container` again if `data` has changed. Elements with a `data-key` keep their focus and stay open. */
export function redraw(container, data, draw) {
  const text = JSON.stringify(data);
  if (drawn.get(container) === text) return;
  drawn.set(container, text);
  const keyed = () => [...container.querySelectorAll("[data-key]")];
  const focused = keyed().find((each) => each === document.activeElement)?.dataset.key;
  const open = new Set(keyed().filter((each) => each.parentElement.open).map((each) => each.dataset.key));
  container.replaceChildren(...present([draw()]));
  for (const each of keyed()) {
    if (open.has(each.dataset.key)) each.parentElement.open = true;
    if (each.dataset.key === focused) each.focus({ preventScroll: true });
  }
}
