// Elements are only ever built from nodes and text, so a name from the data cannot become markup.

export const byId = (id) => document.getElementById(id);

/** `element("p", {className: "hint"}, "text", child)`. Children that are null or false are left out. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child !== null && child !== false));
  return node;
}

/** Fill a select, keeping its choice if that is still offered. */
export function offer(select, values, chosen = select.value) {
  select.replaceChildren(...values.map((value) => new Option(value, value, false, value === chosen)));
}

export function coloured(node, colour) {
  node.style.setProperty("--colour", `var(--${colour})`);
  return node;
}

export const dot = (colour) => coloured(element("span", { className: "dot" }), colour);

/** One line of a list: a coloured dot, a name over a remark, and something at the end. */
export function listRow(colour, name, remark, end) {
  const text = element("div", {}, element("bdi", {}, name), element("p", { className: "hint" }, remark));
  return element(
    "li",
    {},
    dot(colour),
    text,
    typeof end === "string" ? element("b", { className: "figure" }, end) : end,
  );
}

/** Focusable, so that the keyboard can scroll it. */
export const list = (rows) => element("ul", { className: "rows", tabIndex: 0 }, ...rows);
