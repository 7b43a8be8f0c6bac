// The view of /forecast: the series, and under them the events, on one time axis.

import { timeAxis } from "../charts/axes.js";
import { showStack } from "../charts/stack.js";
import { element } from "../dom.js";
import { number, range, rateUnit, signed, steps } from "../words.js";
import { gainPanel, whyPanels } from "./bar-panels.js";
import { eventPanel, logPanel } from "./event-panel.js";
import { holidayPanel, inputPanel } from "./input-panel.js";
import { forecastOutlook } from "./outlook.js";
import { seriesPanel } from "./series-panel.js";
import { strangeValues, withFlags } from "./strange-values.js";
import { table } from "./table.js";

const NARROW = matchMedia("(max-width: 600px)");
const TOUCH = matchMedia("(pointer: coarse)");
const PANELS_AT_FIRST = 8;
const shownWhole = new WeakSet();

/** How many steps of history are drawn. With the whole context in view, the forecast would be a sliver. */
export function stepsInView({ card: { context }, horizon }, whole) {
  const fewest = NARROW.matches ? 14 : Math.min(Math.max(2 * horizon, 24), 56);
  return whole ? context : Math.min(context, Math.max(horizon, fewest));
}

/** `other` is the plan that is compared with. A total has no `editor`, and no charts of events. */
export function forecastView(scenario, answers, { other, whole, editor }) {
  const { card, row, instants, timeline, horizon } = scenario;
  const reply = answers["/forecast"];
  const anomalies = answers["/anomalies"];
  const [first, last] = [row - stepsInView(scenario, whole), row + horizon];
  const axis = {
    ...timeAxis(scenario.clock, instants[first], instants[last] + scenario.stepLength / 2),
    stops: instants.slice(first, last + 1),
    home: row - first,
  };
  // `known` is the last row up to which the outcome can be shown.
  const frame = { scenario, reply, other, editor, axis, first, last, known: Math.min(last, timeline.last) };
  const series = card.variables.flatMap((name) => [
    withFlags(seriesPanel(frame, name), anomalies, name),
    ...(other ? [gainPanel(frame, name)] : []),
  ]);
  const isForecast = (name) => reply.intensity !== null && Object.hasOwn(reply.intensity.types, name);
  const events = editor ? card.event_types.map((name) => (isForecast(name) ? eventPanel : logPanel)(frame, name)) : [];
  const unit = card.event_types.some(isForecast) ? `: how many ${rateUnit(card, reply.intensity).words}` : "";
  const inputs = [...card.covariates, ...card.past_covariates].map((name) => inputPanel(frame, name));
  if (card.holidays !== null) inputs.unshift(holidayPanel(frame));
  const groups = [
    ["Measurements", series],
    [`Events${unit}`, events],
    ["Why: what moves the forecast from its baseline", card.variables.flatMap((name) => whyPanels(frame, name))],
    ["Other inputs", inputs],
  ].filter(([, panels]) => panels.length);
  const whose = timeline.summed
    ? `, in total over ${number(timeline.summed)} ids`
    : timeline.reading?.ids.length > 1
      ? ` of ${timeline.id}`
      : "";
  return {
    title: `The next ${steps(horizon, card).replace(/^1 /, "")}${whose}`,
    description:
      timeline.reading || timeline.summed
        ? scenario.isAuto
          ? ""
          : card.description
        : `An example. ${card.description}`,
    about: about(scenario, events.length),
    legend: legend(frame, events),
    stack: stack(scenario, groups),
    outlook: [...strangeValues(scenario, anomalies), ...forecastOutlook(frame)],
    canWiden: stepsInView(scenario, false) < card.context,
    frame,
    numbers: reply.series && (() => numbers(frame)),
  };
}

function numbers({ scenario: { card, clock }, reply: { series }, other }) {
  const columns = card.variables.flatMap((name) => {
    const { mean, quantiles } = series.values[name];
    const size = Math.max(...quantiles["0.95"]) - Math.min(...quantiles["0.05"]);
    const band = ({ step }) => range({ 0.05: quantiles["0.05"][step], 0.95: quantiles["0.95"][step] }, size);
    const gain = other?.series.get(name).difference.mean;
    return [
      { title: `${name}: mean`, cell: ({ step }) => number(mean[step], size) },
      { title: "90% band", cell: band },
      ...(gain ? [{ title: "gain", cell: ({ step }) => signed(gain[step], size) }] : []),
    ];
  });
  const rows = series.times.map((time, step) => ({ time, step }));
  return table("numbers", [{ title: "time", cell: ({ time }) => clock.say(time) }, ...columns], rows);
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

function legend({ scenario: { card, looksBack }, reply, other }, events) {
  return [
    reply.series && ["history", "measured"],
    events.length > card.planned_types.length && ["tick", "event"],
    card.planned_types.length > 0 && ["planned", "planned event"],
    events.some(({ hasBars }) => hasBars) && ["bars", "observed rate"],
    ["line", "forecast", reply.series ? "accent" : "type-0"],
    ["bands", "50% and 90% bands", reply.series ? "accent" : "type-0"],
    reply.events?.some(({ probability }) => probability === null) && ["sequence", "predicted sequence"],
    reply.events?.some(({ probability }) => probability !== null) && ["window", "likely window"],
    looksBack && reply.series && ["actual", "what happened"],
    other && ["other", other.name.replace(/^(The|No)/, (word) => word.toLowerCase())],
  ];
}

function about({ card, timeline }, hasEvents) {
  const attributes = Object.entries(timeline.static).map(([name, value]) => `${name} is ${value ?? "missing"}`);
  const told = attributes.length ? ` It is told that ${attributes.join(", ")}.` : "";
  const zone = card.timezone ? ` Times are in ${card.timezone}.` : "";
  const click = TOUCH.matches ? " Tap a chart to read its values." : hasEvents ? " Drag an event to move it." : "";
  const trained = `This ${card.family} model sees the last ${steps(card.context, card)}.`;
  return `${card.family === "auto" ? "auto needs no training: it learns from this history." : trained}${told}${zone}${click}`;
}
