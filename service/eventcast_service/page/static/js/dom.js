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

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", className: "quiet", onclick, ...properties }, text);

/** A select of `labels` by value. With a `chosen` of null, nothing is. */
export function choice(labels, chosen = "", onchange = () => {}) {
  const options = Object.entries(labels).map(([value, label]) => new Option(label, value));
  const select = element("select", {}, ...options);
  return Object.assign(select, { value: chosen, onchange: () => onchange(select.value) });
}

/** New children, with the keyboard's focus on the control of the same name and value, or else on `fallback`. */
export function refill(parent, children, fallback) {
  const old = parent.contains(document.activeElement) && document.activeElement;
  parent.replaceChildren(...children);
  if (!old) return;
  const isTwin = ({ name, type, value }) => name === old.name && (type !== "radio" || value === old.value);
  ([...parent.querySelectorAll("[name]")].find(isTwin) ?? fallback)?.focus({ preventScroll: true });
}

// A double click is one wish. Its second half would repeat the change, or land on the row that has moved up.
const DOUBLE_CLICK = { milliseconds: 400, pixels: 16 };
let lastClick = null;
document.addEventListener(
  "click",
  (click) => {
    if (!click.detail || !click.target.closest("button")) return;
    const distance = lastClick && Math.hypot(click.clientX - lastClick.clientX, click.clientY - lastClick.clientY);
    const isSoon = click.detail > 1 || click.timeStamp - lastClick?.timeStamp < DOUBLE_CLICK.milliseconds;
    if (lastClick && isSoon && distance < DOUBLE_CLICK.pixels) {
      click.preventDefault();
      click.stopPropagation();
    } else lastClick = click.target.closest(".once") && click;
  },
  { capture: true },
);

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
