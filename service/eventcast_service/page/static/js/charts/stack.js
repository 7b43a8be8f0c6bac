// Panels one above another. Those that share an axis share a cursor, which the arrow keys move too.

import { byId, element } from "../dom.js";
import { levelLabels, Panel } from "./panel.js";

const container = byId("charts");
const DIGIT_WIDTH = 7;
const MOVES = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };
let items = [];
let panels = [];
let drawnWidth = 0;
let stop = null;

/** Each item is a heading's text, an element, or a panel's description. */
export function showStack(newItems) {
  items = newItems;
  stop = null;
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
  for (const panel of panels) panel.onPoint = (at) => point(panel.description.axis, at);
  container.style.minHeight = "";
}

function point(axis, at) {
  for (const panel of panels) panel.point(panel.description.axis === axis ? at : null);
}

container.onkeydown = (event) => {
  if (!(event.key in MOVES) || event.target !== container || !panels.length) return;
  event.preventDefault();
  const { axis } = panels[0].description;
  stop = Math.min(Math.max((stop ?? axis.home) + MOVES[event.key], 0), axis.stops.length - 1);
  point(axis, axis.stops[stop]);
  const read = panels.filter(({ description }) => description.axis === axis);
  byId("spoken").textContent = read
    .map((panel) => `${panel.description.name}: ${panel.reading.textContent}`)
    .join(". ");
};
container.onblur = () => point(null, null);

new ResizeObserver(() => {
  if (container.clientWidth && container.clientWidth !== drawnWidth) requestAnimationFrame(draw);
}).observe(container);
matchMedia("(prefers-color-scheme: dark)").onchange = draw;
