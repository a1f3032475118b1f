// Building and updating the page. Text is only ever set as text, so no name can become markup.

const SVG_TAGS = new Set(["svg", "g", "line", "rect", "text", "title", "polyline", "polygon", "clipPath"]);

export function h(tag, attributes, ...children) {
  const element = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== undefined && value !== null && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(3).filter((child) => child || child === 0));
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

function patchChildren(old, wanted) {
  const nodes = [...wanted.childNodes];
  nodes.forEach((node, index) => (old.childNodes[index] ? patch(old.childNodes[index], node) : old.append(node)));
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

// A column is [heading, cell of a row, class].
export function table(id, columns, rows, { empty = "None.", rowClass = () => null } = {}) {
  if (!rows.length) return h("p", { id, class: "soft" }, empty);
  return h("table", { id },
    h("thead", null, h("tr", null, columns.map(([heading, , kind]) => h("th", { class: kind, scope: "col" }, heading)))),
    h("tbody", null, rows.map((row) => h("tr", { class: rowClass(row) }, columns.map(([, cell, kind]) => h("td", { class: kind }, cell(row)))))));
}

export const section = (title, kind, ...children) => h("section", { class: kind }, title && h("h2", null, title), children);
export const soft = (...children) => h("span", { class: "soft" }, children);
export const address = (place) => "#" + new URLSearchParams(Object.entries(place).filter(([, value]) => value));
export const link = (place, text) => h("a", { href: address(place) }, text);

export function pager(page, place, parameter, size) {
  const offset = Number(place[parameter] ?? 0);
  if (page.total <= size) return null;
  return h("p", { class: "controls" }, soft(`${offset + 1} to ${offset + page.items.length} of ${page.total}`),
    offset > 0 && link({ ...place, [parameter]: Math.max(offset - size, 0) }, "Previous"),
    page.next_offset !== null && link({ ...place, [parameter]: page.next_offset }, "Next"));
}
