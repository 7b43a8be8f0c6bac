// Wires the controls to the service: a change of data, model or horizon loads a history, and any change asks again.

import { ask, Refusal } from "./api.js";
import { gainOf, otherPlans, worthOfPlans } from "./comparison.js";
import { connectEditor } from "./controls/editor.js";
import { connectExport } from "./controls/export.js";
import { connectFiles } from "./controls/files.js";
import { connectHorizon } from "./controls/horizon.js";
import { connectIds } from "./controls/ids.js";
import { askForKey, connectKey } from "./controls/key.js";
import { connectMessages } from "./controls/messages.js";
import { connectOrigin } from "./controls/origin.js";
import { connectPicker } from "./controls/picker.js";
import { connectPlans } from "./controls/plans.js";
import { showWatches } from "./controls/watches.js";
import { byId } from "./dom.js";
import { Scenario } from "./scenario.js";
import { historyRequest, lost, save, session, view } from "./session.js";
import { showFigure } from "./views/figure.js";
import { forecastView, stepsInView } from "./views/forecast.js";
import { nextEventView } from "./views/next-event.js";
import { SPANS, showGain } from "./views/summary.js";

// Each step that is scored for anomalies costs a forecast.
const MOST_SCORED = 200;
const ANSWERS = ["figure", "summary", "editor", "plans", "outlook", "export", "ids"];

let models = null;
let scenario = null;
let running = new AbortController();

function reload() {
  scenario = null;
  run();
}

const showFiles = connectFiles(reload, (error) => messages.showError(error));
const messages = connectMessages(reload);
const showPicker = connectPicker(reload);
const showHorizon = connectHorizon(reload);
const showOrigin = connectOrigin(run);
const ids = connectIds(reload, run);
const editor = connectEditor(reload, run);
const showPlans = connectPlans(run);
const showExport = connectExport(messages.showError);
connectKey(() => {
  models = null;
  reload();
});
byId("whole").onchange = byId("strange").onchange = run;
byId("why").onchange = byId("statistic").onchange = ({ target }) => {
  view()[target.id] = target.value;
  run();
};
run();

/** Brings the page up to date, in place of any run before, so that a slow reply can never overwrite a newer one. */
async function run() {
  running.abort();
  const { signal } = (running = new AbortController());
  Object.assign(byId("app"), { ariaBusy: "true", className: "outdated" });
  save();
  try {
    models ??= await loadModels(signal);
    scenario ??= await loadHistory(signal);
    await (ids.showsTotal(scenario) ? answerTotal(signal) : answer(signal));
    messages.showError(null);
    byId("app").className = "";
    await ids.showTable(scenario, signal);
  } catch (error) {
    if (signal.aborted) return;
    // What is on screen no longer answers what the controls say. A change that is at fault can still be undone.
    for (const id of ANSWERS) byId(id).hidden ||= !(id === "editor" && scenario && view().changes.length);
    if (!byId("editor").hidden) editor.show(scenario, [], ids.showsTotal(scenario));
    showGain(null);
    messages.showWarnings([]);
    messages.showError(error, reload);
    if (error.status === 401) askForKey();
    if (!(error instanceof Refusal)) throw error;
  } finally {
    if (!signal.aborted) Object.assign(byId("app"), { ariaBusy: "false", className: "" });
  }
}

async function loadModels(signal) {
  const [listing] = await Promise.all([ask("/models", null, signal), showWatches()]);
  const names = [...new Set([...listing.models.map(({ name }) => name), ...(listing.auto ? ["auto"] : [])])];
  if (!names.length) throw new Refusal("The service has no model loaded.");
  if (!names.includes(session.example)) session.example = listing.default ?? names[0];
  if (!names.includes(session.model)) session.model = null;
  return names;
}

async function loadHistory(signal) {
  let [timeline, loaded] = [{}, null];
  try {
    timeline = await ask("/page/history", historyRequest(), signal);
    return (loaded = new Scenario(timeline, view()));
  } catch (error) {
    timeline = error.problem ?? {};
    throw error;
  } finally {
    if (!signal.aborted) {
      showFiles(timeline.reading, loaded);
      showPicker(models, timeline);
      ids.showChoice(timeline, loaded);
      showHorizon(loaded);
      showOrigin(loaded);
    }
  }
}

async function answer(signal) {
  const { card, timeline } = scenario;
  const whole = byId("whole").checked;
  const requests = Object.fromEntries(card.routes.map((route) => [route, scenario.request()]));
  if (card.variables.length && timeline.has_paths) requests["/forecast"].spans = SPANS;
  if (card.variables.length) requests["/forecast"].explain = true;
  byId("strange-field").hidden = !card.variables.length || scenario.isAuto;
  if (byId("strange").checked && !byId("strange-field").hidden) {
    requests["/anomalies"] = scenario.anomalyRequest(Math.min(stepsInView(scenario, whole), MOST_SCORED));
  }
  const routes = Object.keys(requests);
  const [{ plans, against }, worth, ...replies] = await Promise.all([
    otherPlans(scenario, signal),
    worthOfPlans(scenario, signal),
    ...routes.map((route) => askWithinLimits(route, requests[route], signal)),
  ]);
  // A canvas does not redraw its labels when their font arrives.
  await document.fonts.ready;
  signal.throwIfAborted();
  const answers = Object.fromEntries(routes.map((route, index) => [route, replies[index]]));
  const other = against.reply && { ...against, ...gainOf(replies[0], against.reply, card.cumulative) };
  showFigure((scenario.stepped ? forecastView : nextEventView)(scenario, answers, { other, whole, editor }));
  editor.show(scenario, worth);
  showGain(scenario, replies[0], other);
  showPlans(scenario, plans, against, replies[0]);
  showOrigin(scenario, replies[0].origin);
  showWarnings(timeline, ...replies);
  showExport(scenario, requests, answers, other);
}

/** An explanation takes many forecasts. Where that is too much work, the forecast comes without it. */
async function askWithinLimits(route, request, signal) {
  try {
    return await ask(route, request, signal);
  } catch (refusal) {
    if (refusal.problem?.errors?.[0].pointer !== "/explain") throw refusal;
    delete request.explain;
    const reply = await ask(route, request, signal);
    reply.warnings.push({
      message: "there are too many columns and event types to say why the forecast is what it is",
    });
    return reply;
  }
}

async function answerTotal(signal) {
  const { total, reply, before } = await ids.total(scenario, signal);
  const other = before && { ...before, ...gainOf(reply, before.reply, []) };
  byId("strange-field").hidden = byId("plans").hidden = byId("export").hidden = true;
  editor.show(new Scenario({ ...scenario.timeline, id: null }, view()), [], true);
  showFigure(forecastView(total, { "/forecast": reply }, { other, whole: byId("whole").checked }));
  showGain(total, reply, other);
  showOrigin(null);
  showWarnings(scenario.timeline, reply);
}

function showWarnings(...sources) {
  const missing = lost.filter((name) => !session.files.some((file) => file.name === name));
  const message = `${missing.join(", ")} could not be kept through the reload; add the files again`;
  messages.showWarnings([...(missing.length ? [{ message }] : []), ...sources.flatMap(({ warnings }) => warnings)]);
}
