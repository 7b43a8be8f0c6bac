// Puts a view on the page: {title, about, legend: [[style, text, colour?]], stack, outlook, canWiden}.

import { showStack } from "../charts/stack.js";
import { byId, coloured, element } from "../dom.js";

export function showFigure({ title, about, legend, stack, outlook, canWiden }) {
  byId("figure").hidden = false;
  byId("title").textContent = title;
  byId("about").textContent = about;
  byId("whole-field").hidden = !canWiden;
  byId("legend").replaceChildren(...legend.filter(Boolean).map(legendEntry));
  byId("outlook").replaceChildren(...outlook);
  byId("outlook").hidden = !outlook.length;
  showStack(stack);
}

function legendEntry([className, text, colour]) {
  const entry = element("li", { className }, text);
  return colour ? coloured(entry, colour) : entry;
}
