// Building and updating the page. Text is only ever set as text, so no name can become markup.

const SVG_TAGS = new Set(["svg", "g", "line", "rect", "text", "title", "polyline", "polygon", "clipPath", "circle"]);

export const $ = (id) => document.getElementById(id);

export function h(tag, attributes, ...children) {
  const element = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== undefined && value !== null && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(6).filter((child) => child || child === 0));
  return element;
}

// Change only what differs, so that focus, selection and open panels survive each update.
export function show(parent, ...children) {
  const focused = document.activeElement?.getAttribute("href");
  patchChildren(parent, h("div", null, ...children));
  if (focused && document.activeElement?.getAttribute("href") !== focused) {
    [...parent.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
  }
}

// A child with an id is matched by it, so that a panel which comes or goes does not disturb the others.
function patchChildren(old, wanted) {
  const nodes = [...wanted.childNodes];
  const ids = new Set(nodes.map((node) => node.id));
  for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
  nodes.forEach((node, index) => {
    const here = old.childNodes[index];
    if (here && (here.id || "") === (node.id || "")) return patch(here, node);
    const same = node.id && [...old.children].find((child) => child.id === node.id);
    old.insertBefore(same || node, here ?? null);
    if (same) patch(same, node);
  });
  while (old.childNodes.length > nodes.length) old.lastChild.remove();
}

function patch(old, wanted) {
  if (old.nodeName !== wanted.nodeName) return old.replaceWith(wanted);
  if (old.isEqualNode(wanted)) return;
  if (old.nodeType === Node.TEXT_NODE) return void (old.data = wanted.data);
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patchChildren(old, wanted);
}

export const section = (id, title, kind, ...children) =>
  h("section", { id: `${id}-panel`, class: kind }, title && h("h2", null, title), children);
export const soft = (...children) => h("span", { class: "soft" }, children);
export const figure = (name, value, kind) => h("div", { class: kind }, h("dt", null, name), h("dd", null, value));

// What is after the # says which view is open, and of which day and cycle. So any view's address can be shared.
export const here = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const address = (place) => `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
export function link(place, ...children) {
  const { day, cycle, at } = here();
  return h("a", { href: address({ day, cycle, at, ...place }) }, children);
}

export function trail({ member, account, report }) {
  return h("nav", { "aria-label": "Where this is" }, link({}, "House"), (account || report) && [" › ", link({ member }, member)]);
}

export function pager(page, place, size) {
  const offset = Number(place.from ?? 0);
  if (page.total <= size && !offset) return null;
  return h("p", { class: "controls" }, soft(`${offset + 1} to ${offset + page.items.length} of ${page.total}`),
    offset > 0 && link({ ...place, from: Math.max(offset - size, 0) }, "Previous"),
    page.next_offset !== null && link({ ...place, from: page.next_offset }, "Next"));
}
