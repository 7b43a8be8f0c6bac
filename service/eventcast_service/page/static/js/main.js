// Wires the controls to the service: a choice of model or files loads a history, and any change asks again.

import { ask, Refusal } from "./api.js";
import { connectEditor } from "./controls/editor.js";
import { connectExport } from "./controls/export.js";
import { connectFiles } from "./controls/files.js";
import { askForKey, connectKey } from "./controls/key.js";
import { showCommand, showError, showWarnings } from "./controls/messages.js";
import { connectOrigin } from "./controls/origin.js";
import { byId, offer } from "./dom.js";
import { AUTO, loadTimeline } from "./loading.js";
import { Scenario } from "./scenario.js";
import { showFigure } from "./views/figure.js";
import { forecastView, stepsInView } from "./views/forecast.js";
import { nextEventView } from "./views/next-event.js";

// Each step that is scored for anomalies costs a forecast.
const MOST_SCORED = 200;

let cards = [];
let scenario = null;
let running = new AbortController();

const files = connectFiles(() => run(loadHistory));
const showOrigin = connectOrigin(() => run(answer));
const editor = connectEditor(() => run(answer));
const showExport = connectExport();
connectKey(() => run(loadModels));
byId("model").onchange = () => {
  files.forget();
  run(loadHistory);
};
byId("id").onchange = () => run((signal) => loadHistory(signal, byId("id").value));
byId("whole").onchange = byId("strange").onchange = () => run(answer);
run(loadModels);

/** Run one task in place of the last, so that a slow reply can never overwrite a newer one. */
async function run(task) {
  running.abort();
  const { signal } = (running = new AbortController());
  byId("app").ariaBusy = "true";
  try {
    await task(signal);
    showError(null);
  } catch (error) {
    if (signal.aborted) return;
    // What is on screen no longer answers what the controls say.
    for (const id of ["figure", "outlook", "export"]) byId(id).hidden = true;
    showWarnings([]);
    showError(error.message);
    if (error.status === 401) askForKey();
    if (!(error instanceof Refusal)) throw error;
  } finally {
    if (!signal.aborted) byId("app").ariaBusy = "false";
  }
}

async function loadModels(signal) {
  const listing = await ask("/models", null, signal);
  cards = [...listing.models];
  if (listing.auto && !cards.some(({ name }) => name === AUTO)) cards.push(await ask(`/models/${AUTO}`, null, signal));
  if (!cards.length) throw new Refusal("The service has no model loaded.");
  offer(
    byId("model"),
    cards.map(({ name }) => name),
    byId("model").value || listing.default,
  );
  byId("toolbar").hidden = byId("side").hidden = false;
  await loadHistory(signal);
}

async function loadHistory(signal, id) {
  const card = cards.find(({ name }) => name === byId("model").value);
  scenario = null;
  files.show(card, cards.at(-1).family === AUTO);
  showCommand(null);
  try {
    const timeline = await loadTimeline(card, cards, { id, ...(await files.chosen()) }, signal);
    showCommand(timeline.command);
    scenario = new Scenario(timeline);
    offer(byId("id"), timeline.ids, timeline.id);
    byId("id-field").hidden = timeline.ids.length < 2;
  } finally {
    showOrigin(scenario);
    editor.show(scenario);
  }
  await answer(signal);
}

async function answer(signal) {
  if (scenario === null) return loadHistory(signal);
  const { card } = scenario;
  editor.show(scenario);
  const whole = byId("whole").checked;
  const requests = Object.fromEntries(card.routes.map((route) => [route, scenario.request()]));
  byId("strange-field").hidden = !card.variables.length || card.family === AUTO;
  if (byId("strange").checked && !byId("strange-field").hidden) {
    requests["/anomalies"] = scenario.anomalyRequest(Math.min(stepsInView(card, whole), MOST_SCORED));
  }
  const routes = Object.keys(requests);
  const [unedited, ...replies] = await Promise.all([
    scenario.edited ? ask(routes[0], scenario.request(scenario.logged), signal) : null,
    ...routes.map((route) => ask(route, requests[route], signal)),
  ]);
  // A canvas does not redraw its labels when their font arrives.
  await document.fonts.ready;
  signal.throwIfAborted();
  const answers = Object.fromEntries(routes.map((route, index) => [route, replies[index]]));
  const view = scenario.stepped ? forecastView : nextEventView;
  byId("description").textContent = scenario.card.description;
  byId("description").hidden = !scenario.card.description;
  showFigure(view(scenario, answers, { unedited, whole, onClick: editor.toggle }));
  showWarnings([scenario.timeline, ...replies].flatMap(({ warnings }) => warnings));
  showExport(requests, answers);
}
