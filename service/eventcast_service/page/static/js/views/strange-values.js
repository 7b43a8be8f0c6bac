// The values of a series that /anomalies flagged: as rings on their charts, and as a list.

import { instant } from "../clock.js";
import { element, list, listRow } from "../dom.js";
import { counted, number } from "../words.js";

const LISTED = 50;

function flagged({ series }, name) {
  const { value, expected, low, high, anomalous } = series.values[name];
  return series.times
    .map((time, step) => ({ name, time, value: value[step], expected: expected[step], spread: high[step] - low[step] }))
    .filter((_, step) => anomalous[step]);
}

/** A variable's panel, with its flagged values ringed if there is a reply. */
export function withFlags(panel, reply, name) {
  if (!reply) return panel;
  const over = (pen) => {
    panel.over?.(pen);
    for (const { time, value } of flagged(reply, name)) pen.disc(instant(time), pen.y(value), 4.5, "error", true);
  };
  return { ...panel, over };
}

export function strangeValues({ clock }, reply) {
  if (!reply) return [];
  const names = Object.keys(reply.series.values);
  const scored = names.flatMap((name) => reply.series.values[name].score).filter((score) => score !== null);
  const strange = names.flatMap((name) => flagged(reply, name)).sort((a, b) => instant(b.time) - instant(a.time));
  const rows = strange.slice(0, LISTED).map(({ name, time, value, expected, spread }) => {
    const size = spread || Math.abs(value - expected);
    return listRow("error", name, `${clock.say(time)} · expected ${number(expected, size)}`, number(value, size));
  });
  const found = `${strange.length || "None"} of the last ${counted(scored.length, "value")}, given the events.`;
  const rate = `About ${number(100 * reply.false_alarm_rate)}% of ordinary values are flagged too.`;
  const parts = [element("h2", {}, "Unexpected values"), element("p", { className: "hint" }, `${found} ${rate}`)];
  if (!rows.length) return parts;
  const values = list(rows);
  values.classList.add("short");
  return [...parts, values];
}
