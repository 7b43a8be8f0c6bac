// The form for an API key.

import { hasKey, useKey } from "../api.js";
import { byId } from "../dom.js";

function show(open) {
  byId("key-form").hidden = !open;
  byId("key-forget").hidden = !hasKey();
  byId("key-toggle").ariaExpanded = String(open);
  byId(open ? "key" : "key-toggle").focus();
}

export const askForKey = () => show(true);

export function connectKey(changed) {
  byId("key-toggle").onclick = () => show(byId("key-form").hidden);
  byId("key-forget").onclick = () => take("");
  byId("key-form").onsubmit = (event) => {
    event.preventDefault();
    take(byId("key").value);
  };

  function take(key) {
    useKey(key);
    byId("key").value = "";
    show(false);
    changed();
  }
}
