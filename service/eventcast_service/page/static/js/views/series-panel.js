// One variable: its history, the fan of its forecast, and what happened.

import { extent, fan, nearest, otherCurve, valuesOf } from "../charts/curves.js";
import { number, withUnit } from "../words.js";

export function seriesPanel({ scenario, reply, other, axis, first, last, known }, name) {
  const { row, instants, timeline, clock } = scenario;
  const measured = timeline.series[name];
  const { quantiles } = reply.series.values[name];
  const between = (from, until) => ({ x: instants.slice(from, until + 1), y: measured.slice(from, until + 1) });
  // The fan opens from the last value, where there is one.
  const x = instants.slice(row, last + 1);
  const joined = (levels) =>
    Object.fromEntries(Object.entries(levels).map(([level, y]) => [level, [measured[row], ...y]]));
  const curves = [
    ...fan(x, joined(quantiles), "accent"),
    ...(other ? [otherCurve(x, joined(other.reply.series.values[name].quantiles)["0.5"])] : []),
    { x, y: joined(quantiles)["0.5"], colour: "accent", width: 2 },
    { ...between(first, row), colour: "ink" },
    { ...between(row + 1, known), colour: "ink", width: 0.5, dots: true },
  ];
  const range = extent(valuesOf(curves));
  const said = (value) => (value === null ? "missing" : number(value, range[1] - range[0]));

  function read(at) {
    const index = first + nearest(axis.stops, at);
    const when = clock.say(timeline.times[index]);
    if (index <= row) return `${when} · ${said(measured[index])}`;
    const level = (key) => said(quantiles[key][index - row - 1]);
    const outcome = index <= known ? ` · happened: ${said(measured[index])}` : "";
    return `${when} · median ${level("0.5")}, 90% band ${level("0.05")} to ${level("0.95")}${outcome}`;
  }

  const note = coverage(measured.slice(row + 1, known + 1), quantiles);
  const height = scenario.card.variables.length > 2 ? 92 : scenario.card.variables.length > 1 ? 150 : 210;
  const rises = timeline.meters?.includes(name) ? ", its rise a step" : "";
  return { name: withUnit(name, scenario.card) + rises, axis, curves, range, read, note, height };
}

function coverage(outcomes, quantiles) {
  const seen = outcomes.filter((value) => value !== null);
  const inside = outcomes.filter(
    (value, step) => value !== null && quantiles["0.05"][step] <= value && value <= quantiles["0.95"][step],
  );
  return seen.length ? `${inside.length} of ${seen.length} fell inside the 90% band` : "";
}
