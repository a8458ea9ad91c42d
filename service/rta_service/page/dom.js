// Builds elements. Strings only ever become text nodes, so no name or message is read as markup.

const present = (children) =>
  children.flat(Infinity).filter((child) => child instanceof Node || (child && typeof child === "string"));

/** `selector` is a tag with optional classes, such as "td.number". */
export function element(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

/** Replaces only what differs, so that focus and selected text outlast an update. */
export function fill(parent, ...children) {
  reconcile(parent, element("div", {}, children));
}

function reconcile(shown, wanted) {
  const nodes = [...wanted.childNodes];
  nodes.forEach((node, index) => {
    const old = shown.childNodes[index];
    if (!old) shown.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) reconcile(old, node);
    else old.replaceWith(node);
  });
  while (shown.childNodes.length > nodes.length) shown.lastChild.remove();
}

export function list(items, selector = "ul") {
  return items.length ? element(selector, {}, items.map((item) => element("li", {}, item))) : null;
}

export function warningList(warnings) {
  const items = warnings.map(({ code, message }) => [element("code", {}, code), " ", message]);
  return list(items, "ul.warnings");
}

/** A column is its heading, or `numeric(heading)`. */
export const numeric = (heading) => ({ heading, isNumeric: true });

export function table(columns, rows) {
  const style = (index) => (columns[index].isNumeric ? ".number" : "");
  const headings = columns.map((column, index) =>
    element(`th${style(index)}`, { scope: "col" }, column.heading ?? column),
  );
  const body = rows.map((cells) =>
    element("tr", {}, cells.map((cell, index) => element(`td${style(index)}`, {}, cell))),
  );
  return element("table", {}, element("thead", {}, element("tr", {}, headings)), element("tbody", {}, body));
}

export function linkTo({ kind, name }) {
  return element("a", { href: `#/${kind}/${encodeURIComponent(name)}` }, name);
}

export function button(label, onClick) {
  const node = element("button", { type: "button" }, label);
  node.addEventListener("click", onClick);
  return node;
}
