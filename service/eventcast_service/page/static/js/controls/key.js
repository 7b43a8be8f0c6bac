// The form for an API key.

import { useKey } from "../api.js";
import { byId } from "../dom.js";

function show(open) {
  byId("key-form").hidden = !open;
  byId("key-toggle").ariaExpanded = String(open);
  byId(open ? "key" : "key-toggle").focus();
}

export const askForKey = () => show(true);

export function connectKey(changed) {
  byId("key-toggle").onclick = () => show(byId("key-form").hidden);
  byId("key-form").onsubmit = (event) => {
    event.preventDefault();
    useKey(byId("key").value);
    byId("key").value = "";
    show(false);
    changed();
  };
}
