// Panels one above another. Those that share an axis share a cursor, which the arrow keys move too.

import { byId, element } from "../dom.js";
import { levelLabels, Panel } from "./panel.js";

const container = byId("charts");
const DIGIT_WIDTH = 7;
const MOVES = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };
let items = [];
let panels = [];
let drawnWidth = 0;
let stops = new Map();

/** Each item is a heading's text, an element, or a panel's description. */
export function showStack(newItems) {
  items = newItems;
  stops = new Map();
  draw();
}

function draw() {
  // Hold the height meanwhile, or the page would jump.
  container.style.minHeight = `${container.clientHeight}px`;
  for (const panel of panels) panel.plot.destroy();
  container.replaceChildren();
  drawnWidth = container.clientWidth;
  const labels = items.filter((item) => item.axis).flatMap(levelLabels);
  const gutter = 12 + DIGIT_WIDTH * Math.max(3, ...labels.map((label) => label.length));
  panels = [];
  for (const item of items) {
    if (item.axis) panels.push(new Panel(item, container, gutter));
    else container.append(typeof item === "string" ? element("h3", {}, item) : item);
  }
  for (const panel of panels) {
    const { axis, name } = panel.description;
    panel.onPoint = (at) => point(axis, at);
    // The keyboard is on the first axis when it is on the whole stack. A chart with another is a stop of its own.
    if (axis !== panels[0].description.axis) Object.assign(panel.node, { tabIndex: 0, role: "group", ariaLabel: name });
  }
  container.style.minHeight = "";
}

function point(axis, at) {
  for (const panel of panels) panel.point(panel.description.axis === axis ? at : null);
}

/** Puts the cursor on one of an axis's stops, and has its values spoken. */
export function goTo(axis, stop) {
  stops.set(axis, Math.min(Math.max(stop, 0), axis.stops.length - 1));
  point(axis, axis.stops[stops.get(axis)]);
  const read = panels.filter(({ description }) => description.axis === axis);
  byId("spoken").textContent = read
    .map((panel) => `${panel.description.name}: ${panel.reading.textContent}`)
    .join(". ");
  return read[0].node;
}

container.onkeydown = (event) => {
  const panel = event.target === container ? panels[0] : panels.find(({ node }) => node === event.target);
  if (!(event.key in MOVES) || !panel) return;
  event.preventDefault();
  const { axis } = panel.description;
  goTo(axis, (stops.get(axis) ?? axis.home) + MOVES[event.key]);
};
container.onblur = ({ relatedTarget }) => container.contains(relatedTarget) || point(null, null);

new ResizeObserver(() => {
  if (container.clientWidth && container.clientWidth !== drawnWidth) requestAnimationFrame(draw);
}).observe(container);
matchMedia("(prefers-color-scheme: dark)").onchange = draw;
