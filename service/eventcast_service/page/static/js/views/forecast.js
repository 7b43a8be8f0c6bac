// The view of /forecast: the series, and under them the events, on one time axis.

import { timeAxis } from "../charts/axes.js";
import { showStack } from "../charts/stack.js";
import { element } from "../dom.js";
import { steps } from "../words.js";
import { eventPanel, logPanel } from "./event-panel.js";
import { holidayPanel, inputPanel } from "./input-panel.js";
import { forecastOutlook } from "./outlook.js";
import { seriesPanel } from "./series-panel.js";
import { strangeValues, withFlags } from "./strange-values.js";

// With the whole context in view the forecast would be a sliver.
const HORIZONS_OF_HISTORY = 2;
const FEWEST_STEPS = 24;
const PANELS_AT_FIRST = 8;
const shownWhole = new WeakSet();

/** How many steps of history are drawn. */
export function stepsInView({ context, horizon }, whole) {
  return whole ? context : Math.min(context, Math.max(HORIZONS_OF_HISTORY * horizon, FEWEST_STEPS));
}

export function forecastView(scenario, answers, { unedited, whole, onClick }) {
  const { card, row, instants, timeline } = scenario;
  const reply = answers["/forecast"];
  const anomalies = answers["/anomalies"];
  const [first, last] = [row - stepsInView(card, whole), row + card.horizon];
  const axis = {
    ...timeAxis(scenario.clock, instants[first], instants[last]),
    stops: instants.slice(first, last + 1),
    home: row - first,
  };
  // `known` is the last row up to which the outcome can be shown.
  const frame = { scenario, reply, unedited, onClick, axis, first, last, known: Math.min(last, timeline.last) };
  const series = card.variables.map((name) => withFlags(seriesPanel(frame, name), anomalies, name));
  const isForecast = (name) => reply.intensity !== null && Object.hasOwn(reply.intensity.types, name);
  const events = card.event_types.map((name) => (isForecast(name) ? eventPanel : logPanel)(frame, name));
  const unit = reply.intensity && `: how many ${reply.intensity.unit === "1/h" ? "an hour" : "a step"}`;
  const inputs = [...card.covariates, ...card.past_covariates].map((name) => inputPanel(frame, name));
  if (card.holidays !== null) inputs.unshift(holidayPanel(frame));
  const groups = [
    ["Measurements", series],
    [`Events${unit ?? ""}`, events],
    ["Other inputs", inputs],
  ].filter(([, panels]) => panels.length);
  return {
    title: `The next ${steps(card.horizon, card)}`,
    about: about(scenario, events.length),
    legend: legend(frame, events),
    stack: stack(scenario, groups),
    outlook: [...strangeValues(scenario, anomalies), ...forecastOutlook(frame)],
    canWiden: stepsInView(card, false) < card.context,
  };
}

function stack(scenario, groups) {
  const most = shownWhole.has(scenario) ? Infinity : PANELS_AT_FIRST;
  const items = groups.flatMap(([heading, all]) => {
    const panels = all.slice(0, most);
    return [
      heading,
      ...panels.map((panel) => ({ ...panel, labelled: panel === panels.at(-1), under: future(scenario) })),
    ];
  });
  const { over } = items[1];
  items[1].top = (items[1].top ?? 0) + 16;
  items[1].over = (pen) => {
    over?.(pen);
    pen.label("← known", scenario.origin, 8, "muted", -1);
    pen.label("forecast →", scenario.origin, 8, "accent", 1);
  };
  if (groups.every(([, panels]) => panels.length <= most)) return items;
  const onclick = () => {
    shownWhole.add(scenario);
    showStack(stack(scenario, groups));
  };
  return [...items, element("button", { onclick }, "Show the rest")];
}

const future =
  ({ origin }) =>
  (pen) => {
    pen.box(origin, Infinity, 0, pen.height, "future");
    pen.strokes([origin], 0, pen.height, "muted", { width: 1 });
  };

function legend({ scenario: { card, looksBack }, reply, unedited }, events) {
  return [
    reply.series && ["history", "measured"],
    card.event_types.length > card.planned_types.length && ["tick", "event"],
    card.planned_types.length > 0 && ["planned", "planned event"],
    events.some(({ hasBars }) => hasBars) && ["bars", "observed rate"],
    ["line", "forecast", reply.series ? "accent" : "type-0"],
    ["bands", "50% and 90% bands", reply.series ? "accent" : "type-0"],
    reply.events?.some(({ probability }) => probability === null) && ["sequence", "predicted sequence"],
    reply.events?.some(({ probability }) => probability !== null) && ["window", "likely window"],
    looksBack && reply.series && ["actual", "what happened"],
    unedited && ["unedited", "before your changes"],
  ];
}

function about({ card, timeline }, hasEvents) {
  const attributes = Object.entries(timeline.static).map(([name, value]) => `${name} is ${value ?? "missing"}`);
  const told = attributes.length ? ` It is told that ${attributes.join(", ")}.` : "";
  const zone = card.timezone ? ` Times are in ${card.timezone}.` : "";
  const click = hasEvents ? " Click an event chart to add or remove one." : "";
  return `${card.family === "auto" ? "auto" : `This ${card.family} model`} sees the last ${steps(card.context, card)}.${told}${zone}${click}`;
}
