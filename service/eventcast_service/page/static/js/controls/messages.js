// Errors and warnings, in the service's own words.

import { byId, element } from "../dom.js";

function message(kind, label, text) {
  return element("p", { className: `message ${kind}` }, element("b", {}, `${label}: `), text);
}

export function showError(text) {
  byId("error").replaceChildren(...(text === null ? [] : [message("error", "Problem", text)]));
}

export function showCommand(command) {
  byId("command").textContent = command;
  byId("training").hidden = command === null;
}

export function showWarnings(warnings) {
  const texts = new Set(warnings.map((warning) => warning.message));
  byId("warnings").replaceChildren(...[...texts].map((text) => message("warning", "Note", text)));
}
