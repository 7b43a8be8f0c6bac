// Puts a view on the page: {title, description, about, legend: [[style, text, colour?]], stack, outlook, canWiden},
// and for a forecast its `frame` and its `numbers`.

import { showStack } from "../charts/stack.js";
import { byId, coloured, element, refill } from "../dom.js";
import { showSummary } from "./summary.js";

export function showFigure({ title, description, about, legend, stack, outlook, canWiden, frame, numbers }) {
  byId("figure").hidden = false;
  byId("title").textContent = title;
  byId("description").textContent = description;
  byId("about").textContent = about;
  byId("whole-field").hidden = !canWiden;
  byId("legend").replaceChildren(...legend.filter(Boolean).map(legendEntry));
  refill(byId("outlook"), outlook);
  byId("outlook").hidden = !outlook.length;
  byId("numbers").hidden = !numbers;
  // A long table is made only for one who looks at it.
  byId("numbers").ontoggle = () => refill(byId("numbers-table"), numbers && byId("numbers").open ? [numbers()] : []);
  byId("numbers").ontoggle();
  showSummary(frame);
  showStack(stack);
}

function legendEntry([className, text, colour]) {
  const entry = element("li", { className }, text);
  return colour ? coloured(entry, colour) : entry;
}
