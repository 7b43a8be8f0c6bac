// Bars by step: what a plan gains on another, and the parts that a forecast is made of.

import { extent, nearest } from "../charts/curves.js";
import { colourNumber } from "../charts/theme.js";
import { sum } from "../comparison.js";
import { listRow } from "../dom.js";
import { number, OVER_HORIZON, range, signed } from "../words.js";

// Each bar's share of its step.
const WIDTH = 0.7;
const MOST_PARTS = 6;

/** `layers` are {y, colour}, stacked away from zero. `say(step)` reads one out. */
function barPanel({ scenario, axis }, layers, say, bounds = []) {
  const { instants, row, horizon, timeline, clock, stepLength } = scenario;
  const x = instants.slice(row + 1, row + horizon + 1);
  const bars = x.flatMap((at, step) => {
    const reached = [0, 0];
    return layers.map(({ y, colour }) => {
      const side = Number(y[step] < 0);
      return { at, colour, from: reached[side], to: (reached[side] += y[step]) };
    });
  });
  const half = (WIDTH * stepLength) / 2;

  function over(pen) {
    for (const { at, from, to, colour } of bars) {
      pen.box(at - half, at + half, pen.y(Math.max(from, to)), pen.y(Math.min(from, to)), colour, 0.8);
    }
    if (bounds.length)
      x.forEach((at, step) => pen.strokes([at], ...bounds.map((y) => pen.y(y[step])), "ink", { width: 1 }));
    pen.box(scenario.origin, Infinity, pen.y(0), pen.y(0) + 1, "edge");
  }

  function read(at) {
    const step = nearest(axis.stops, at) - axis.home - 1;
    return step < 0 ? "" : `${clock.say(timeline.times[row + 1 + step])} · ${say(step)}`;
  }

  return { axis, over, read, curves: [], range: extent([[0], bars.map(({ to }) => to), ...bounds]), height: 84 };
}

export function gainPanel(frame, name) {
  const { difference, total } = frame.other.series.get(name);
  const { mean, quantiles } = difference;
  const size = Math.max(...mean.map(Math.abs));
  const layers = [
    { y: mean.map((value) => Math.max(value, 0)), colour: "gain" },
    { y: mean.map((value) => Math.min(value, 0)), colour: "error" },
  ];
  const band = (step) => range({ 0.05: quantiles["0.05"][step], 0.95: quantiles["0.95"][step] }, size, signed);
  const say = (step) => signed(mean[step], size) + (quantiles ? `, 90% band ${band(step)}` : "");
  const panel = barPanel(frame, layers, say, quantiles ? [quantiles["0.95"], quantiles["0.05"]] : []);
  const note = `${signed(frame.scenario.overHorizon(total.mean))} ${OVER_HORIZON[frame.scenario.statistic]}`;
  return { ...panel, name: `gain in ${name}`, colour: "gain", note };
}

/** One variable is explained at a time: at first, the one that events and inputs move most, for its bands. */
export function explained({ scenario: { card, view }, reply }) {
  if (card.variables.includes(view.why) || !reply.explanation) return view.why;
  const moved = (name) => {
    const { seasons, ...causes } = reply.explanation[name].parts;
    const { quantiles } = reply.series.values[name];
    return sum(Object.values(causes).flat().map(Math.abs)) / (sum(quantiles["0.95"]) - sum(quantiles["0.05"]) || 1);
  };
  return card.variables.toSorted((a, b) => moved(b) - moved(a))[0];
}

/** The largest parts of a variable's explanation, each {label, y, colour}, with the rest as one. */
function partsOf({ scenario, reply }, name) {
  if (name !== explained({ scenario, reply })) return [];
  const { event_types: types } = scenario.card;
  const size = ({ y }) => sum(y.map(Math.abs));
  const all = Object.entries(reply.explanation?.[name]?.parts ?? {}).map(([label, y], index) => {
    return { label, y, colour: types.includes(label) ? scenario.colour(label) : colourNumber(types.length + index) };
  });
  const parts = all.filter(size).sort((a, b) => size(b) - size(a));
  const rest = parts.length > MOST_PARTS ? parts.splice(MOST_PARTS - 1) : [];
  const y = rest[0]?.y.map((_, step) => sum(rest.map(({ y }) => y[step])));
  return y ? [...parts, { label: `${rest.length} smaller parts`, y, colour: "muted" }] : parts;
}

/** None where the model gives no explanation. */
export function whyPanels(frame, name) {
  const parts = partsOf(frame, name);
  if (!parts.length) return [];
  const { baseline } = frame.reply.explanation[name];
  const size = Math.max(...parts.flatMap(({ y }) => y.map(Math.abs)));
  const say = (step) => {
    const said = parts.map(({ label, y }) => [label, signed(y[step], size)]).filter(([, text]) => text !== "0");
    return [`baseline ${number(baseline[step], size)}`, ...said.map((pair) => pair.join(" "))].join(" · ");
  };
  return [{ ...barPanel(frame, parts, say), name, keys: parts, height: 100 }];
}

/** The parts over the whole horizon, under a variable's total or average. */
export function whyRows(frame, name) {
  const { scenario } = frame;
  const parts = partsOf(frame, name);
  if (!parts.length || scenario.card.cumulative.includes(name)) return [];
  const over = (y) => scenario.overHorizon(sum(y));
  const baseline = over(frame.reply.explanation[name].baseline);
  const size = Math.max(Math.abs(baseline), ...parts.map(({ y }) => Math.abs(over(y))));
  const rows = [
    listRow("edge", "baseline", "", number(baseline, size)),
    ...parts
      .filter(({ y }) => signed(over(y), size) !== "0")
      .map(({ label, y, colour }) => listRow(colour, label, "", signed(over(y), size))),
  ];
  return rows.map((row) => Object.assign(row, { className: "part" }));
}
