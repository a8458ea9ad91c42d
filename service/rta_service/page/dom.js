// Builds elements. Strings only ever become text nodes, so no name or message is read as markup.

import { UNKNOWN } from "./format.js";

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

/** A column is its heading, or `numeric(heading)`. A narrow screen may show its text in each cell. */
export const numeric = (heading) => ({ heading, isNumeric: true });

export function table(columns, rows) {
  const style = (index) => (columns[index].isNumeric ? ".number" : "");
  const labels = columns.map((column) => element("span", {}, column.heading ?? column).textContent);
  const headings = columns.map((column, index) =>
    element(`th${style(index)}`, { scope: "col", ...column.attributes }, column.heading ?? column),
  );
  const body = rows.map((cells) =>
    element("tr", {}, cells.map((cell, index) => element(`td${style(index)}${cell === UNKNOWN ? ".blank" : ""}`, { "data-label": labels[index] }, cell))),
  );
  return element("table", {}, element("thead", {}, element("tr", {}, headings)), element("tbody", {}, body));
}

/** Columns whose headings are buttons, each with its key as `data-order`. */
export function sortableColumns(headings, numericKeys, order, descending) {
  return Object.entries(headings).map(([key, label]) => ({
    heading: element("button", { type: "button", "data-order": key }, label),
    isNumeric: numericKeys.includes(key),
    attributes: key === order ? { "aria-sort": descending ? "descending" : "ascending" } : {},
  }));
}

export function linkTo({ kind, name }) {
  return element("a", { href: `#/${kind}/${encodeURIComponent(name)}` }, name);
}

export function button(label, onClick) {
  const node = element("button", { type: "button" }, label);
  node.addEventListener("click", onClick);
  return node;
}

/** `choices` maps each value to its label, or to what `labelOf` takes one from. */
export function options(choices, labelOf = String) {
  return Object.entries(choices).map(([value, choice]) => element("option", { value }, labelOf(choice)));
}

export function onSubmit(form, handle) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle();
  });
}

/** Runs `change` with the form's buttons off, and says in `status` why it failed. Gives whether it worked. */
export async function attempt(form, status, change) {
  const buttons = form.querySelectorAll("button");
  buttons.forEach((node) => (node.disabled = true));
  fill(status, element("p.note", {}, "Waiting for the daemon…"));
  try {
    await change();
    fill(status);
    return true;
  } catch (error) {
    const fate = error.status === null ? "It may not have been done" : "Not done";
    fill(status, element("p.trouble", {}, `${fate}: ${error.message}`));
    return false;
  } finally {
    buttons.forEach((node) => (node.disabled = false));
  }
}
