// The answer as a download, and its request as a curl command.

import { addressOf, hasKey, send } from "../api.js";
import { byId, element, offer } from "../dom.js";
import { showError } from "./messages.js";

/** Returns the function that takes the new requests and their answers, both by route. */
export function connectExport() {
  const route = byId("route");
  let requests;
  let answers;

  function save(blob, suffix) {
    const link = element("a", { href: URL.createObjectURL(blob), download: `${route.value.slice(1)}.${suffix}` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  function putAway() {
    byId("curl").hidden = true;
    byId("copied").textContent = "";
  }

  route.onchange = putAway;
  byId("download-json").onclick = () => save(new Blob([JSON.stringify(answers[route.value])]), "json");
  byId("download-csv").onclick = () =>
    send("/page/table", { model: requests[route.value].model, route: route.value, request: requests[route.value] })
      .then(async (response) => save(await response.blob(), "csv"))
      .catch((error) => showError(error.message));
  byId("copy-curl").onclick = () => copy(curl(route.value, requests[route.value]));

  return (newRequests, newAnswers) => {
    [requests, answers] = [newRequests, newAnswers];
    offer(route, Object.keys(answers));
    byId("route-field").hidden = route.length < 2;
    byId("export").hidden = false;
    putAway();
  };
}

/** The body is one line of ASCII in a quoted here-document: no shell expands it, and no size limit applies. */
function curl(route, request) {
  const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return [
    `curl --silent --show-error '${addressOf(route).replaceAll("'", "%27")}' \\`,
    ...(hasKey() ? ['  --header "Authorization: Bearer $EVENTCAST_API_KEY" \\'] : []),
    "  --header 'Content-Type: application/json' --data-binary @- <<'JSON'",
    JSON.stringify(request).replace(/[^ -~]/g, escaped),
    "JSON\n",
  ].join("\n");
}

async function copy(text) {
  Object.assign(byId("curl"), { value: text, hidden: false });
  const reminder = hasKey() ? " Set EVENTCAST_API_KEY before you run it." : "";
  try {
    await navigator.clipboard.writeText(text);
    byId("copied").textContent = `Copied.${reminder}`;
  } catch {
    // Browsers give the clipboard only to pages on HTTPS or localhost.
    byId("curl").select();
    byId("copied").textContent = `Copy the selected text.${reminder}`;
  }
}
