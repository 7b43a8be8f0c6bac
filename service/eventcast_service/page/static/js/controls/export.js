// The answer as a download, and its request as a curl command.

import { addressOf, hasKey, send } from "../api.js";
import { byId, element, offer } from "../dom.js";
import { session } from "../session.js";
import { mainFile } from "./files.js";

const TITLES = { "/forecast": "forecast", "/next-event": "next event", "/anomalies": "anomalies" };

/** Such as sales-Bonn-forecast-2025-01-05.csv. */
export function fileName(id, what, origin, suffix) {
  const source = session.showsFiles ? mainFile().replace(/\.[^.]*$/, "") : session.example;
  const when = typeof origin === "string" ? origin.slice(0, 16).replace("T00:00", "").replace(":", "") : origin;
  const words = [source, id, what, when].filter((word) => word !== null && word !== undefined).join("-");
  return `${words.replace(/[^\p{L}\p{N}_]+/gu, "-").slice(0, 150)}.${suffix}`;
}

export function saveFile(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Returns the function that takes the new requests and their answers, both by route, and the plan compared with. */
export function connectExport(showError) {
  const choice = byId("route");
  let offered = new Map();
  let name = null;

  function putAway() {
    byId("curl").hidden = true;
    byId("copied").textContent = "";
  }

  async function saveTable() {
    const [{ route, request }, file] = [offered.get(choice.value), name("csv")];
    try {
      saveFile(await (await send("/page/table", { model: request.model, route, request })).blob(), file);
      showError(null);
    } catch (error) {
      showError(error, saveTable);
    }
  }

  choice.onchange = putAway;
  byId("download-csv").onclick = saveTable;
  byId("download-json").onclick = () =>
    saveFile(new Blob([JSON.stringify(offered.get(choice.value).reply)]), name("json"));
  byId("copy-curl").onclick = () => copy(curl(offered.get(choice.value)));

  return ({ timeline, view }, requests, answers, other) => {
    const each = (route) => [TITLES[route], { route, request: requests[route], reply: answers[route] }];
    offered = new Map(Object.keys(answers).map(each));
    if (other?.request.scenarios) offered.set("gain of the plan", { route: "/forecast", ...other });
    const [{ origin }] = Object.values(answers);
    const what = () => (view.changes.length && choice.value === "forecast" ? "what-if" : choice.value);
    name = (suffix) => fileName(timeline.id, what(), origin, suffix);
    offer(choice, [...offered.keys()]);
    byId("route-field").hidden = offered.size < 2;
    byId("command").textContent = timeline.command;
    byId("training").hidden = !timeline.command;
    byId("export").hidden = false;
    putAway();
  };
}

/** The body is one line of ASCII in a quoted here-document: no shell expands it, and no size limit applies. */
function curl({ route, request }) {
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
