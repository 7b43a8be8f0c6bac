// How strange each recent event was, as a chart and as a list.

import { timeAxis } from "../charts/axes.js";
import { extent, nearest } from "../charts/curves.js";
import { instant } from "../clock.js";
import { element, list, listRow } from "../dom.js";
import { RECENT_EVENTS } from "../scenario.js";
import { number, percent } from "../words.js";

const SCALE = "A higher score is stranger. Only its order matters, so ordinary events often score below zero.";
const recent = (reply) => reply.events.slice(-RECENT_EVENTS);
const colourOf = (scenario, { type }) => scenario.colour(scenario.kinds.get(type));

function verdict({ score, probability, anomalous }) {
  if (score === null) return anomalous ? "a type never seen in training" : "the first event has no score";
  return `score ${number(score, 10)}, type ${percent(probability)} likely`;
}

export function anomalyPanel(scenario, reply) {
  const events = recent(reply);
  const x = events.map(({ time }) => instant(time));
  const margin = (x.at(-1) - x[0]) / 50 || 1;
  const axis = timeAxis(scenario.clock, x[0] - margin, x.at(-1) + margin);
  const threshold = reply.thresholds.distributional;
  const range = extent([[threshold], events.map(({ score }) => score)]);

  function over(pen) {
    events.forEach((event, index) => {
      const y = pen.y(event.score ?? range[event.anomalous ? 1 : 0]);
      pen.strokes([x[index]], y, pen.height, colourOf(scenario, event), { width: 1, opacity: 0.35 });
      if (event.anomalous) pen.disc(x[index], y, 7, "error", true);
      pen.disc(x[index], y, 2.5, colourOf(scenario, event), event.score === null);
    });
  }

  function read(at) {
    const event = events[nearest(x, at)];
    return `${scenario.clock.say(event.time)} · ${event.type} · ${verdict(event)}`;
  }

  const curves = [{ x: axis.range, y: [threshold, threshold], colour: "error", width: 1, dash: [5, 4] }];
  const caption = { name: "How strange each recent event was", note: "anomalous above the dashed line" };
  return { ...caption, axis, curves, range, over, read, height: 170, top: 12, bottom: 10, labelled: true };
}

export function strangeEvents(scenario, reply) {
  const events = recent(reply);
  const strange = events.filter(({ anomalous }) => anomalous).reverse();
  const rate = `About ${number(100 * reply.false_alarm_rate)}% of ordinary events are flagged too.`;
  const rows = strange.map((event) =>
    listRow(colourOf(scenario, event), event.type, scenario.clock.say(event.time), null),
  );
  return [
    element("h2", {}, "Anomalies"),
    element("p", { className: "hint" }, `${strange.length || "None"} of the last ${events.length} events. ${rate}`),
    element("p", { className: "hint" }, SCALE),
    ...(rows.length ? [list(rows)] : []),
  ];
}
